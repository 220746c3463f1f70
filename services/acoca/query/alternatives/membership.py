"""List membership: the entity ids that each list provider last returned. No I/O."""

from __future__ import annotations

import math
from dataclasses import dataclass

from acoca.config import Provider
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source, Stamp
from acoca.query.decoded_snapshot import DecodedSnapshot

Ids = frozenset[str]

_RECHECK_AFTER_LIFETIMES = 10
_MIN_RECHECK_S = 60.0
_RETENTION_S = 86_400.0
_MAX_IDS = 1_000_000
_IDS_PER_ENTRY = 16  # what an entry weighs beyond its ids


@dataclass(slots=True)
class KnownIds:
    """A list's ids. From `recheck_at` it must be read again, in case it has gained entities."""

    ids: Ids
    stamp: Stamp
    recheck_every_s: float
    recheck_at: float
    expires_at: float


class ListMembership:
    """The known ids of the lists of one entity type. `version` goes up with every change."""

    def __init__(self) -> None:
        self.version = 0
        self._entries: BoundedMap[Source, KnownIds] = BoundedMap(_MAX_IDS)
        self._inclusions: BoundedMap[tuple[Ids, Ids], bool] = BoundedMap(_MAX_IDS)

    def record(self, snapshot: DecodedSnapshot, provider: Provider) -> None:
        known = self._entries.get(snapshot.source)
        if known and known.stamp >= snapshot.stamp:
            return
        ids = frozenset(snapshot.ids)
        if known and known.ids == ids:
            ids = known.ids  # so that what was worked out about it is found at once
        lifetime_s = min(
            (snapshot.lifetime_s(provider, name) for name in provider.attributes), default=math.inf
        )
        recheck_every_s = max(_MIN_RECHECK_S, _RECHECK_AFTER_LIFETIMES * lifetime_s)
        entry = KnownIds(
            ids,
            snapshot.stamp,
            recheck_every_s,
            snapshot.sent_at + recheck_every_s,
            snapshot.sent_at + max(recheck_every_s, _RETENTION_S),
        )
        self._entries.put(snapshot.source, entry, len(ids) + _IDS_PER_ENTRY)
        self.version += 1

    def postpone_recheck(self, source: Source, now: float) -> None:
        """For a list that failed its recheck, so that not every query waits for it to fail again."""
        if (known := self._entries.get(source)) and known.recheck_at <= now:
            known.recheck_at = now + known.recheck_every_s
            self.version += 1

    def get(self, source: Source, now: float) -> KnownIds | None:
        known = self._entries.get(source)
        return known if known and now < known.expires_at else None

    def ids_of(self, snapshot: DecodedSnapshot) -> Ids:
        known = self._entries.get(snapshot.source)
        return known.ids if known and known.stamp == snapshot.stamp else frozenset(snapshot.ids)

    def includes(self, whole: Ids, some: Ids) -> bool:
        if len(some) <= _IDS_PER_ENTRY:
            return some <= whole
        if (included := self._inclusions.get((whole, some))) is None:
            included = some <= whole
            self._inclusions.put((whole, some), included, len(whole) + len(some))
        return included
