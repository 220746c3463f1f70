"""The reply to a batch, split into a snapshot for each source. No I/O."""

from __future__ import annotations

from collections.abc import Sequence

from msgspec import structs

from acoca.config import Provider
from acoca.config.batches import BatchRule
from acoca.domain.context import Snapshot, Source

_UNASKED_IDS = (
    "id: the reply to a batch omits a value, and has ids that were not asked for; each id must be its value"
)


def split_reply(
    whole: Snapshot, sources: Sequence[Source], provider: Provider, rule: BatchRule
) -> list[Snapshot]:
    """A source that the reply omits gets an empty snapshot. The parts' costs add up to the call's."""
    places = {entity: place for place, entity in enumerate(whole.ids)}
    entities = [provider.id_prefix(source.bound) + rule.value(source) for source in sources]
    doubts = (_UNASKED_IDS,) if places.keys() - set(entities) else ()
    share_micros, remainder = divmod(whole.cost_micros, len(sources))
    parts = []
    for nth, (source, entity) in enumerate(zip(sources, entities, strict=True)):
        place = places.get(entity)
        own = slice(0) if place is None else slice(place, place + 1)
        parts.append(
            structs.replace(
                whole,
                source=source,
                ids=whole.ids[own],
                values=whole.values[own],
                row_times=whole.row_times[own],
                warnings=whole.warnings + (doubts if place is None else ()),
                is_partial=whole.is_partial and place is None,
                cost_micros=share_micros + (nth < remainder),
            )
        )
    return parts
