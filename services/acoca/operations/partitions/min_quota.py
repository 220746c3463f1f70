"""The least quota at which a service meets its target, found by replaying its recent accesses. No I/O.

The replay is a miniature simulation on sampled keys (Waldspurger et al., USENIX ATC 2017).
"""

from __future__ import annotations

import math
from collections import Counter, OrderedDict, deque
from typing import NamedTuple

from acoca.operations.partitions.accesses import AccessSample, KeyAccess, of_share

_PERIODS = 12
_FEW_ACCESSES = 1_000
_MAX_ACCESSES = 16_000
_MAX_KEYS = 2_000
_MARGIN = 0.05
"""The replay aims this far above the target, or half way to the best that it can do if that is nearer."""
_PRECISION = 1.05


class MinQuota(NamedTuple):
    """`slots` would meet the target: None if no quota would. A service that is missing its target is not
    cut below `useful_slots`, the size of what it reads more than once."""

    slots: int | None
    useful_slots: int


class AccessLog:
    """A service's accesses in the last periods in which it had any."""

    def __init__(self) -> None:
        self._accesses: list[KeyAccess] = []
        self._period_ends: deque[float] = deque(maxlen=_PERIODS)
        self._key_share = 1.0

    def extend(self, sample: AccessSample, capacity: int) -> None:
        if not sample.accesses:
            return
        self._key_share = min(self._key_share, sample.key_share)
        accesses = of_share(self._accesses + sorted(sample.accesses), self._key_share)
        self._period_ends.append(max(access.last_at for access in sample.accesses))
        if len(self._period_ends) == _PERIODS:
            recent = sum(access.first_at > self._period_ends[0] for access in accesses)
            accesses = accesses[-max(recent, _FEW_ACCESSES) :]
        keys = len({access.key for access in accesses})
        # Fewer keys, each seen more often; but keys beyond what the cache could hold say nothing.
        while len(accesses) > _MAX_ACCESSES and keys > _MAX_KEYS and capacity * self._key_share > _MAX_KEYS:
            self._key_share /= 2
            accesses, keys = of_share(accesses, self._key_share), keys // 2
        self._accesses = accesses[-_MAX_ACCESSES:]
        if 8 * keys < _MAX_KEYS:
            self._key_share = min(sample.key_share, 2 * self._key_share)

    def min_quota(self, target: float, capacity: int, *, fifo: bool, missing: bool) -> MinQuota:
        """`missing` says that the measured hit ratio is below `target`."""
        accesses = self._accesses
        sizes = {access.key: access.size for access in accesses}
        enough = min(sum(sizes.values()), int(capacity * self._key_share))
        best = _hit_ratio(accesses, enough, fifo)
        useful = self._unsampled(self._useful(sizes), capacity) if missing or best < target else 0
        if best < target:
            return MinQuota(None, useful)
        goal, too_few = target + min(_MARGIN, (best - target) / 2), 0
        while enough > max(too_few + 1, too_few * _PRECISION):
            slots = (too_few + enough) // 2
            if _hit_ratio(accesses, slots, fifo) >= goal:
                enough = slots
            else:
                too_few = slots
        return MinQuota(self._unsampled(enough, capacity), useful)

    def _useful(self, sizes: dict[int, int]) -> int:
        """While little has been seen, anything may yet be read again."""
        seen = Counter(access.key for access in self._accesses if access.reads)
        young = len(self._accesses) < _FEW_ACCESSES
        return sum(sizes[key] for key, times in seen.items() if young or times > 1)

    def _unsampled(self, slots: int, capacity: int) -> int:
        """With two standard deviations of the sampling error added."""
        error = 2 * math.sqrt(slots * (1 - self._key_share))
        return min(capacity, math.ceil((slots + error) / self._key_share))


def _hit_ratio(accesses: list[KeyAccess], slots: int, fifo: bool) -> float:
    """Of the later half, the earlier one having warmed the cache. It evicts by FIFO, or else by LRU."""
    held: OrderedDict[int, tuple[int, float]] = OrderedDict()
    used = hits = requests = 0
    warm_from = len(accesses) // 2
    for number, (at, _, key, reads, was_hit, size, fresh_for_s, _) in enumerate(accesses):
        entry = held.get(key)
        hit = entry is not None and at - entry[1] <= fresh_for_s
        if number >= warm_from:
            requests += reads
            # Reads that missed together waited for one retrieval, and would again.
            hits += reads if hit else reads - 1 if was_hit else 0
        if entry and reads and not fifo:
            held.move_to_end(key)
        if (not hit if reads else entry) and size <= slots:
            used += size - (entry[0] if entry else 0)
            held[key] = size, at
            while used > slots:
                used -= held.popitem(last=False)[1][0]
    return hits / requests if requests else 0.0
