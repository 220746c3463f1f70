"""When queries arrive."""

import random
from collections.abc import Callable, Iterator

from acoca.demo.mix import CityRequest, arrivals

SHAPES: dict[str, Callable[[float], float]] = {
    "steady": lambda progress: 1.0,
    "ramp": lambda progress: progress,
    "spike": lambda progress: 1.0 if 0.4 <= progress < 0.6 else 0.1,
}
"""The share of the peak rate, as the run's progress goes from 0 to 1."""


def schedule(
    shape: str, peak_per_s: float, duration_s: float, seed: int
) -> Iterator[tuple[float, CityRequest]]:
    """Poisson arrivals at the peak rate, thinned to the shape (Lewis and Shedler, 1979)."""
    rng = random.Random(seed)
    for at_s, request in arrivals(peak_per_s, rng):
        if at_s >= duration_s:
            return
        if rng.random() < SHAPES[shape](at_s / duration_s):
            yield at_s, request
