"""Parameters with `round`: a shared source's rows, as one query asked for them. No I/O."""

from __future__ import annotations

from acoca.cdql import Row
from acoca.config import Provider
from acoca.config.rounding import ROUNDABLE
from acoca.domain.context import Source
from acoca.query.decoded_snapshot import DecodedSnapshot, constants_of


class SnapshotAsAsked(DecodedSnapshot):
    """A shared snapshot whose rows have one query's own values, in their ids too, so its condition holds.

    Two that are made of the same snapshot and values are equal, so that a table of them can be kept.
    """

    def __init__(self, shared: DecodedSnapshot, provider: Provider, asked: tuple[str, ...]) -> None:
        if isinstance(shared, SnapshotAsAsked):
            shared = shared._made_of[0]
        vars(self).update(vars(shared))
        vars(self).pop("table", None)
        self._made_of: tuple[DecodedSnapshot, tuple[str, ...]] = shared, asked
        self.constants = constants_of(provider, asked)
        own = self.constants | _mapped_values(provider, asked)
        if provider.id is None:
            self.ids = [Source("", "", asked).bound_id for _ in shared.ids]
        elif (rule := provider.batching) and shared.ids:
            self.ids = [provider.id_prefix(asked) + asked[rule.place]]
        elif prefix := provider.id_prefix(asked):
            length = len(provider.id_prefix(shared.source.bound))
            self.ids = [prefix + entity[length:] for entity in shared.ids]
        self.rows = [{**row, **own, "id": entity} for row, entity in zip(shared.rows, self.ids, strict=True)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SnapshotAsAsked) and self._made_of == other._made_of

    def __hash__(self) -> int:
        return hash(self._made_of)


def _mapped_values(provider: Provider, asked: tuple[str, ...]) -> Row:
    """An attribute named as a rounded parameter would echo the rounded value, which the condition refuses."""
    values: Row = {}
    for name, value, decimals in zip(provider.placeholders, asked, provider.decimals, strict=True):
        if decimals is not None and (attribute := provider.attributes.get(name)):
            if attribute.type not in ("number", "integer"):
                values[name] = value
            elif ROUNDABLE.fullmatch(value):
                values[name] = float(value)
    return values
