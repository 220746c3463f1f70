"""Purges, kept as times: whatever was requested from a provider up to then is void, wherever a copy is.

So a copy that could not be reached at the time, such as one in a retrieval in flight, at a site that was
down or in a saved cache, is refused when it turns up. Field names are stored. No I/O.
"""

from __future__ import annotations

from hashlib import sha256
from math import inf

import msgspec
from msgspec import Struct

from acoca.domain.context import Source

MAX_PURGED_SOURCES = 1_000


class ProviderPurges(Struct, frozen=True):
    """When all of a provider was last purged, and single sources since, oldest first.

    `sources` are keyed by a digest of their bound values, which may be long or personal.
    """

    at: float = 0.0
    sources: dict[str, float] = {}

    @property
    def latest_at(self) -> float:
        return max([self.at, *self.sources.values()])

    def adding(self, bound: tuple[str, ...] | None, now: float) -> ProviderPurges:
        """None stands for every source. Past the bound, the oldest purge is widened to the whole provider."""
        if bound is None:
            return ProviderPurges(now)
        key, at = _digest(bound), self.at
        sources = {other: then for other, then in self.sources.items() if other != key} | {key: now}
        if len(sources) > MAX_PURGED_SOURCES:
            at = max(at, sources.pop(next(iter(sources))))
        return ProviderPurges(at, sources)


Purges = dict[str, ProviderPurges]
"""By provider."""


def last_purge_at(purges: Purges, source: Source) -> float:
    if (own := purges.get(source.provider)) is None:
        return -inf
    return max(own.at, own.sources.get(_digest(source.bound), 0.0)) if own.sources else own.at


def _digest(bound: tuple[str, ...]) -> str:
    return sha256(msgspec.json.encode(bound)).hexdigest()[:24]
