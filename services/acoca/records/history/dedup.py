"""De-duplication of readings, so that an unchanged one is recorded once."""

from __future__ import annotations

from typing import NamedTuple

from acoca.config import Provider
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Snapshot, Source
from acoca.interfaces.history import Instant
from acoca.records.history.blocks import Readings, in_turns

MAX_READING_BYTES = 256 * 2**10

_MAX_REMEMBERED_ROWS = 300_000
_SOURCE_WEIGHT_ROWS = 50
_AGE_RESOLUTION_MS = 1_000  # The Age header counts whole seconds.


class _Last(NamedTuple):
    """A source's last recorded snapshot: its time or, if its rows have their own, theirs."""

    at_ms: Instant | None
    by_entity: dict[str, Instant]


class ReadingDeduplicator:
    """Remembers recent readings, to drop repeats.

    Forgetting costs only space, since readers also show a repeated reading once.
    """

    def __init__(self) -> None:
        self._last: BoundedMap[Source, _Last] = BoundedMap(_MAX_REMEMBERED_ROWS)

    def forget(self) -> None:
        self._last.clear()

    def take(self, snapshot: Snapshot, provider: Provider) -> tuple[Readings, int]:
        """The new readings, and how many more were too large. From now on they count as recorded."""
        static = [name for name in provider.attributes if not provider.has_history(name)]
        new = Readings(provider.type, snapshot.source.provider, static, [], [], [])
        # Ingest drops duplicates itself, and two messages may have other attributes for the same time.
        last = (not provider.ingest and self._last.get(snapshot.source)) or _Last(None, {})
        whole_ms = None if snapshot.row_times else round(snapshot.observed_at * 1000)
        if len(static) == len(provider.attributes) or _repeats(whole_ms, last.at_ms, snapshot, provider):
            return new, 0
        by_entity: dict[str, Instant] = {}
        too_large = 0
        for turn in in_turns(len(snapshot.ids)):
            ids = snapshot.ids[turn]
            if whole_ms is None:
                times_ms = [round(at * 1000) for at in snapshot.row_times[turn]]
                by_entity.update(zip(ids, times_ms, strict=True))
            else:
                times_ms = [whole_ms] * len(ids)
            for entity, at_ms, value in zip(ids, times_ms, snapshot.values[turn], strict=True):
                # The epoch stands for a time that the source failed to give.
                if at_ms <= 0 or last.by_entity.get(entity) == at_ms:
                    continue
                if len(value) > MAX_READING_BYTES:
                    too_large += 1
                    continue
                new.ids.append(entity)
                new.times_ms.append(at_ms)
                new.values.append(value)
        self._last.put(snapshot.source, _Last(whole_ms, by_entity), _SOURCE_WEIGHT_ROWS + len(by_entity))
        return new, too_large


def _repeats(at_ms: Instant | None, last_ms: Instant | None, snapshot: Snapshot, provider: Provider) -> bool:
    if at_ms is None or last_ms is None:
        return False
    is_dated_by_age = snapshot.observed_at < snapshot.sent_at and not (
        provider.observed_at or provider.published_at
    )
    return abs(at_ms - last_ms) <= (_AGE_RESOLUTION_MS if is_dated_by_age else 0)
