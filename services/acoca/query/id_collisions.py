"""Rows of one provider that have the same id under different bound values, and so are merged. No I/O."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from acoca.cdql import Row
from acoca.config import Provider
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.merge import Layer

_ByAsked = dict[tuple[str, ...], DecodedSnapshot]
"""By the values as the query gave them: two that round alike share a source, and each wants its rows."""


class IdCollision(NamedTuple):
    """The `ids` that a provider gave more than once. If it `loses_values`, some of their rows differ."""

    provider: str
    reason: str
    ids: list[str]
    loses_values: bool


def id_collisions(layers: Iterable[Layer]) -> list[IdCollision]:
    lists: dict[str, tuple[Provider, _ByAsked]] = {}
    for read, snapshot in layers:
        if snapshot.source.bound and read.provider.id is not None:
            asked = read.asked or snapshot.source.bound
            lists.setdefault(snapshot.source.provider, (read.provider, {}))[1][asked] = snapshot
    found = (_collision(name, provider, each) for name, (provider, each) in lists.items())
    return [collision for collision in found if collision]


def _collision(name: str, provider: Provider, by_asked: _ByAsked) -> IdCollision | None:
    snapshots = by_asked.values()
    # Either value of `in_id` settles whether an id means the same entity under every value.
    unsettled = [
        placeholder
        for place, placeholder in enumerate(provider.placeholders)
        if "in_id" not in provider.parameter(placeholder).model_fields_set
        and len({asked[place] for asked in by_asked}) > 1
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
