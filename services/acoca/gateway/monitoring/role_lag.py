"""The event-loop lag of the supervised roles that serve no metrics themselves."""

from __future__ import annotations

import asyncio
from itertools import accumulate
from pathlib import Path

from acoca import loop_lag
from acoca.gateway.monitoring.series import Family, Labels
from acoca.gateway.monitoring.workers import ask


def lag_samples(counts: list[int], sum_s: float, labels: Labels) -> list[tuple[str, Labels, float]]:
    bounds, within = [*map(str, loop_lag.BOUNDS_S), "+Inf"], list(accumulate(counts))
    samples: list[tuple[str, Labels, float]] = [
        ("_bucket", labels | {"le": le}, count) for le, count in zip(bounds, within, strict=True)
    ]
    return [*samples, ("_count", labels, within[-1]), ("_sum", labels, sum_s)]


async def role_lag_series(shared_dir: Path | None) -> list[Family]:
    """A role that does not answer is left out."""
    paths = sorted(shared_dir.glob(f"*{loop_lag.SOCKET_SUFFIX}")) if shared_dir else []
    told = await asyncio.gather(*(ask(path, tuple[list[int], float]) for path in paths))
    samples = [
        sample
        for path, lag in zip(paths, told, strict=True)
        if lag
        for sample in lag_samples(*lag, {"role": path.stem})
    ]
    name, text = "acoca_role_event_loop_lag_seconds", "How late a timer fired in another role."
    return [Family(name, "histogram", text, samples)] if samples else []
