"""Rows of one provider that have the same id under different bound values, and so are merged. No I/O."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from acoca.cdql import Row
from acoca.config import Provider
from acoca.domain.context import Source
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.merge import Layer


class IdCollision(NamedTuple):
    """The `ids` that a provider gave more than once. If it `loses_values`, some of their rows differ."""

    provider: str
    reason: str
    ids: list[str]
    loses_values: bool


def id_collisions(layers: Iterable[Layer]) -> list[IdCollision]:
    lists: dict[str, tuple[Provider, dict[Source, DecodedSnapshot]]] = {}
    for read, snapshot in layers:
        if snapshot.source.bound and read.provider.id is not None:
            lists.setdefault(snapshot.source.provider, (read.provider, {}))[1][snapshot.source] = snapshot
    found = (_collision(name, provider, [*each.values()]) for name, (provider, each) in lists.items())
    return [collision for collision in found if collision]


def _collision(name: str, provider: Provider, snapshots: list[DecodedSnapshot]) -> IdCollision | None:
    # Either value of `in_id` settles whether an id means the same entity under every value.
    unsettled = [
        placeholder
        for place, placeholder in enumerate(provider.placeholders)
        if "in_id" not in provider.parameter(placeholder).model_fields_set
        and len({snapshot.source.bound[place] for snapshot in snapshots}) > 1
    ]
    ids = [snapshot.ids for snapshot in snapshots]
    if not unsettled or len(set[str]().union(*ids)) == sum(map(len, ids)):
        return None
    first: dict[str, Row] = {}
    differs: dict[str, bool] = {}
    for snapshot in snapshots:
        for entity, row in zip(snapshot.ids, snapshot.rows, strict=True):
            if (other := first.setdefault(entity, row)) is not row and not differs.get(entity):
                differs[entity] = any(row.get(key) != other.get(key) for key in snapshot.attributes)
    reason = (
        f"rows for different values of {' and '.join(unsettled)} have the same id, and only one is kept; "
        "under `parameters`, set `in_id` to true to keep each, or to false if they are one entity"
    )
    return IdCollision(name, reason, sorted(differs), any(differs.values()))
