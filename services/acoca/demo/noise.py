"""Seeded noise that can be read at any time, in any order, in constant time."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass

DAY_S = 86_400
_UTC_OFFSET_S = 10 * 3600


@dataclass(frozen=True, slots=True)
class Noise:
    """The same seed and name give the same values in every process."""

    seed: int
    name: str

    def draw(self, *key: object) -> float:
        """Uniform in [0, 1), and independent for each key."""
        digest = hashlib.blake2b(repr((self.seed, self.name, key)).encode(), digest_size=6).digest()
        return int.from_bytes(digest, "big") / 2**48

    def drift(self, channel: str, time_s: float, period_s: float) -> float:
        """Wanders smoothly within [-1, 1], reaching an unrelated value once a period."""
        step, part = divmod(time_s / period_s, 1)
        before, after = self.draw(channel, int(step)), self.draw(channel, int(step) + 1)
        return 2 * (before + (after - before) * part * part * (3 - 2 * part)) - 1


def daily(time_s: float, peak_hour: float) -> float:
    """1 at `peak_hour`, local time, falling to 0 twelve hours away."""
    return (1 + math.cos(math.tau * (time_s + _UTC_OFFSET_S - peak_hour * 3600) / DAY_S)) / 2


def local_day(time_s: float) -> int:
    return int((time_s + _UTC_OFFSET_S) // DAY_S)
