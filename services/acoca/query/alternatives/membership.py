"""Which entities each list was last seen to have. No I/O."""

from __future__ import annotations

import math
from dataclasses import dataclass

from acoca.config import Provider
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source, Stamp
from acoca.query.decoded_snapshot import DecodedSnapshot

Ids = frozenset[str]

_TERM_LIFETIMES = 10
_SHORTEST_TERM_S = 60.0
_MEMORY_S = 86_400.0
_MAX_IDS = 1_000_000
_IDS_PER_ENTRY = 16  # what an entry weighs beyond its ids


@dataclass(slots=True)
class KnownIds:
    """From `due_at` the list must be read again, in case it has gained entities."""

    ids: Ids
    stamp: Stamp
    term_s: float
    due_at: float
    forgotten_at: float


class ListMembership:
    """`version` changes with anything that it knows."""

    def __init__(self) -> None:
        self.version = 0
        self._sightings: BoundedMap[Source, KnownIds] = BoundedMap(_MAX_IDS)
        self._inclusions: BoundedMap[tuple[Ids, Ids], bool] = BoundedMap(_MAX_IDS)

    def note(self, part: DecodedSnapshot, provider: Provider) -> None:
        known = self._sightings.get(part.source)
        if known and known.stamp >= part.stamp:
            return
        ids = frozenset(part.ids)
        if known and known.ids == ids:
            ids = known.ids  # so that what was worked out about it is found at once
        lifetime_s = min((part.lifetime_s(provider, name) for name in provider.attributes), default=math.inf)
        term_s = max(_SHORTEST_TERM_S, _TERM_LIFETIMES * lifetime_s)
        sighting = KnownIds(
            ids, part.stamp, term_s, part.sent_at + term_s, part.sent_at + max(term_s, _MEMORY_S)
        )
        self._sightings.put(part.source, sighting, len(ids) + _IDS_PER_ENTRY)
        self.version += 1

    def excuse(self, source: Source, now: float) -> None:
        """It failed when it was due. Not every query need wait for it to fail again."""
        if (known := self._sightings.get(source)) and known.due_at <= now:
            known.due_at = now + known.term_s
            self.version += 1

    def recall(self, source: Source, now: float) -> KnownIds | None:
        known = self._sightings.get(source)
        return known if known and now < known.forgotten_at else None

    def ids_of(self, part: DecodedSnapshot) -> Ids:
        known = self._sightings.get(part.source)
        return known.ids if known and known.stamp == part.stamp else frozenset(part.ids)

    def includes(self, whole: Ids, some: Ids) -> bool:
        if len(some) <= _IDS_PER_ENTRY:
            return some <= whole
        if (included := self._inclusions.get((whole, some))) is None:
            included = some <= whole
            self._inclusions.put((whole, some), included, len(whole) + len(some))
        return included
