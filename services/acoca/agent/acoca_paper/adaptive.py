"""The two hyperparameters that follow the load: the exploration factor ε and the discount δ.

ε starts at 0.5, and stays within 0.001 to 0.95. It rises a step after a cycle whose mean reward is below 1,
and otherwise falls. δ starts at 0.9, and stays within 0.1 to 0.95. It rises a step with each cycle, and
falls with each window that has none.
"""

from __future__ import annotations

import random
from collections import deque

CYCLE_DECISIONS = 20

_EPSILON, _LEAST_EPSILON, _MAX_EPSILON = 0.5, 0.001, 0.95
_DELTA, _LEAST_DELTA, _MAX_DELTA = 0.9, 0.1, 0.95
_STEP = 0.005  # the paper's ζ and ω
_GOOD_REWARD = 1.0


class Exploration:
    """Adaptive ε-greedy, which overrules a refusal: for any item, for the most frequently used, or never."""

    def __init__(self, rng: random.Random, strategy: str) -> None:
        self.epsilon = _EPSILON
        self._strategy = strategy
        self._rng = rng
        self._frequencies: deque[float] = deque(maxlen=CYCLE_DECISIONS)

    def reset(self) -> None:
        """Go back to the initial ε."""
        self.epsilon = _EPSILON

    def adapt(self, mean_reward: float) -> None:
        """Call at the end of each learning cycle."""
        step = _STEP if mean_reward < _GOOD_REWARD else -_STEP
        self.epsilon = min(_MAX_EPSILON, max(_LEAST_EPSILON, self.epsilon + step))

    def overrules(self, refused: bool, accesses_per_s: float) -> bool:
        """Call for every evaluation: an item is frequent if it is no rarer than the mean of the last few."""
        self._frequencies.append(accesses_per_s)
        frequent = accesses_per_s * len(self._frequencies) >= sum(self._frequencies)
        eligible = self._strategy == "random" or (self._strategy == "mfu" and frequent)
        return refused and eligible and self._rng.random() < self.epsilon


class Discount:
    """δ rises with each learning cycle, and falls with each window that has none."""

    def __init__(self) -> None:
        self.delta = _DELTA
        self._window: int | None = None
        self._cycled = False

    def advance(self, window: int, *, cycle: bool) -> None:
        if self._window is not None and window > self._window:
            self.delta = max(_LEAST_DELTA, self.delta - _STEP * (window - self._window - self._cycled))
            self._cycled = False
        self._window = window
        if cycle:
            self.delta = min(_MAX_DELTA, self.delta + _STEP)
            self._cycled = True
