"""The entities that differ from a subscription's baseline, and which of them it notifies. No I/O."""

from __future__ import annotations

from collections.abc import Iterator

from acoca.domain.errors import BadRequest
from acoca.domain.turns import give_way, paced
from acoca.gateway.ngsi_v2.subscriptions.queries import SubscriptionQueries
from acoca.gateway.ngsi_v2.translation import NgsiEntity
from acoca.interfaces.query import PushEvaluation
from acoca.subscriptions.baseline import Baseline, Digests


class EntityChanges:
    """The comparison of one answer of the watching query with the baseline. Raises `BadRequest`.

    The baseline gains no entity before `classify`. `size_bytes` is its size once it has them all.
    """

    def __init__(self, queries: SubscriptionQueries, baseline: Baseline, watched: PushEvaluation) -> None:
        self._queries = queries
        self._baseline = baseline
        self._due: list[tuple[NgsiEntity, bytes]] = []
        self.has_altered_baseline = baseline.align(queries.tracked)
        entities, is_complete = queries.watch.entities(watched.answer.results_json), _is_complete(watched)
        present: dict[str, set[str]] = {name: set() for name in baseline.types}
        self._differing: list[tuple[NgsiEntity, bytes]] = []
        for entity in entities:
            give_way()
            type_name, entity_id = _key(entity)
            known = baseline.types[type_name]
            present[type_name].add(entity_id)
            if (digests := known.of(entity.row, is_complete=is_complete)) != known.entities.get(entity_id):
                self._differing.append((entity, digests))
        # An entity that a failed provider left out is not gone, and so is not new when it is back.
        if is_complete or not baseline.has_room_for(present):
            self.has_altered_baseline |= baseline.forget_all_but(present)
            if not baseline.has_room_for(present):
                raise BadRequest(
                    "The subscription watches too many values. Narrow subject.entities or condition.attrs."
                )
        self.size_bytes = baseline.size_bytes_with(present)

    def classify(self, *, silently: bool) -> None:
        """Changes that are not to be notified, which is all of them if `silently`, go into the baseline."""
        for entity, digests in paced(self._differing):
            if not silently and self._triggering(entity, digests) is not None:
                self._due.append((entity, digests))
            else:
                self._baseline.update({_key(entity): digests})
                self.has_altered_baseline = True

    def batches(self, size: int) -> Iterator[Digests]:
        """The entities whose change is notified if they meet the expression."""
        for start in range(0, len(self._due), size):
            yield {_key(entity): digests for entity, digests in self._due[start : start + size]}

    def as_watched(self, batch: Digests) -> list[NgsiEntity]:
        """For the first batch."""
        return [entity for entity, _ in self._due[: len(batch)]]

    def to_notify(
        self, batch: Digests, matching: list[NgsiEntity], read: PushEvaluation
    ) -> tuple[list[bytes], Digests]:
        """The entities to send, and what goes into the baseline once they are stored.

        `matching` are those of the batch that `read` found, whose values may be newer still. If a provider
        failed, the others may yet turn out to match, and are left for the next evaluation.
        """
        rendered, seen = [], dict(batch) if read.has_every_source else {}
        for entity in matching:
            known = self._baseline.types[entity.branch.where.type.name]
            seen[_key(entity)] = digests = known.of(entity.row, is_complete=_is_complete(read))
            if (changed := self._triggering(entity, digests)) is not None:
                rendered.append(self._queries.render(entity, changed, read.answer.status))
        return rendered, seen

    def _triggering(self, entity: NgsiEntity, digests: bytes) -> set[str] | None:
        """The attributes that have changed, or None if that is no cause to notify."""
        type_name, entity_id = _key(entity)
        known = self._baseline.types[type_name]
        changed, is_new = known.changed(entity_id, digests), entity_id not in known.entities
        return changed if self._queries.is_triggered(type_name, changed, is_new=is_new) else None


def _key(entity: NgsiEntity) -> tuple[str, str]:
    return entity.branch.where.type.name, entity.row["id"]


def _is_complete(sample: PushEvaluation) -> bool:
    return sample.has_every_source and not sample.is_cut_short and sample.answer.status != "partial"
