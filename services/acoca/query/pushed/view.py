"""A view: one pushed provider's entities as of one entry of its log."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from acoca.config import Provider
from acoca.domain.freshness import UNKNOWN_TIME, is_from_the_future
from acoca.query.pushed.timed_table import TimedRow, TimedTable
from acoca.reading_log import StoredEntity

_REMOVALS_KEPT = 64
_SEQUENCE = "", ""  # a slot that no provider can have, for the entry that last changed each row


@dataclass(frozen=True, slots=True, eq=False)
class PushedView:
    """Immutable. Views of one `lineage` were made from one another. `changed_at` rises with each change.

    `removals` are the latest, by sequence number, and are complete after `removals_after`.
    No value is dated more than a moment after `newest_at`.
    """

    provider: Provider
    timed: TimedTable
    lineage: object
    sequence: int = 0
    changed_at: float = 0.0
    removals: tuple[tuple[int, list[str]], ...] = ()
    removals_after: int = 0
    newest_at: float = 0.0

    @classmethod
    def empty(cls, name: str, provider: Provider) -> PushedView:
        return cls(
            provider, TimedTable([*((name, each) for each in provider.attributes), _SEQUENCE]), object()
        )

    async def advanced(
        self, entities: Iterable[StoredEntity], sequence: int, changed_at: float, purged_at: float, now: float
    ) -> PushedView:
        """Of several states of one entity, the last counts. A value from the future has an unknown age."""
        latest = {entity.id: entity for entity in entities}
        present = [each for each in latest.values() if each.values and each.received_at > purged_at]
        changes: dict[str, TimedRow | None] = dict.fromkeys(latest)
        names, static = tuple(self.provider.attributes), self.provider.static
        lines = [b",".join([value or b"null" for value in each.values]) for each in present]
        decoded = msgspec.json.decode(b"[[%b]]" % b"],[".join(lines)) if lines else []
        newest_at = max((each.received_at for each in present), default=0.0)
        was_set_back = is_from_the_future(newest_at, now)
        for entity, values in zip(present, decoded, strict=True):
            times = entity.observed_at
            if was_set_back:
                times = tuple(UNKNOWN_TIME if is_from_the_future(at, now) else at for at in times)
            if not all(entity.values):
                times = tuple(at if v else math.nan for at, v in zip(times, entity.values, strict=True))
            row = dict(zip(names, values, strict=True), id=entity.id)
            changes[entity.id] = static | row if static else row, (*times, sequence)
        view = replace(
            self,
            timed=await self.timed.changed(changes),
            sequence=sequence,
            changed_at=changed_at,
            newest_at=max(self.newest_at, min(newest_at, now)),
        )
        if removed := [entity for entity, change in changes.items() if change is None]:
            removals = (*self.removals, (sequence, removed))
            if len(removals) > _REMOVALS_KEPT:
                return replace(view, removals=removals[1:], removals_after=removals[0][0])
            return replace(view, removals=removals)
        return view

    def ids_changed_since(self, earlier: PushedView) -> list[str] | None:
        """None if that is not known."""
        if (
            earlier.lineage is not self.lineage
            or not self.removals_after <= earlier.sequence <= self.sequence
        ):
            return None
        timed = self.timed
        positions = np.flatnonzero(timed.times[timed.slots[_SEQUENCE]] > earlier.sequence).tolist()
        removed = (entity for sequence, ids in self.removals if sequence > earlier.sequence for entity in ids)
        return [*map(timed.table.ids.__getitem__, positions), *removed]
