"""ACOCA's ghost state: an evicted source stays readable for a moment, for queries on their way."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from collections.abc import Callable

from acoca.config import Config
from acoca.domain.context import Source
from acoca.operations.entry import CacheEntry

CAPACITY_PER_GHOST = 20
_MAX_ENTITIES = 1_000
_WINDOW_SHARE = 0.1
_LONGEST_STAY_S = 1.0


def stay_s(entry: CacheEntry, config: Config, now: float) -> float:
    """How long it may be a ghost: no longer than some SLA would accept one of its values."""
    provider = config.upstreams[entry.source.provider]
    lifetime_s = max(map(provider.lifetime_s, provider.attributes), default=0.0)
    fresh_until = entry.newest_at + max(sla.age_limit_s(lifetime_s) for sla in config.slas.values())
    return min(_LONGEST_STAY_S, _WINDOW_SHARE * config.cache.window_s, fresh_until - now)


class Ghosts:
    """Evicted sources that are still readable.

    Together they take at most a twentieth of the capacity, or one entity in a smaller cache.
    """

    def __init__(self, evict: Callable[[Source], None]) -> None:
        self._evict = evict
        self._ghosts: OrderedDict[Source, tuple[int, asyncio.TimerHandle]] = OrderedDict()
        self._entities = 0

    def __len__(self) -> int:
        return len(self._ghosts)

    def __contains__(self, source: Source) -> bool:
        return source in self._ghosts

    def add(self, source: Source, size: int, for_s: float, capacity: int) -> None:
        """The oldest ghosts make way. A source that cannot be one is evicted at once."""
        limit = min(capacity // CAPACITY_PER_GHOST, _MAX_ENTITIES)
        if size > limit or for_s <= 0:
            self._evict(source)
            return
        self._ghosts[source] = size, asyncio.get_running_loop().call_later(for_s, self._expire, source)
        self._entities += size
        while self._entities > limit:
            self._expire(next(iter(self._ghosts)))

    def revive(self, source: Source) -> bool:
        """Call off its eviction. False if it is no ghost."""
        if ghost := self._ghosts.pop(source, None):
            self._entities -= ghost[0]
            ghost[1].cancel()
        return ghost is not None

    def expire_all(self) -> None:
        for source in list(self._ghosts):
            self._expire(source)

    def _expire(self, source: Source) -> None:
        self.revive(source)
        self._evict(source)
