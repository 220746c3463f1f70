"""Parameters with `round`: the source that an asked value shares, and that source's rows as asked. No I/O."""

from __future__ import annotations

import re
from decimal import ROUND_HALF_UP, Context, Decimal

from acoca.cdql import Row
from acoca.config import Provider
from acoca.domain.context import Source
from acoca.query.decoded_snapshot import DecodedSnapshot, constants_of

_NUMBER = re.compile(r" *[+-]?(?:\d{1,30}(?:\.\d*)?|\.\d+)(?:[eE](?:-\d{1,3}|\+?\d{1,2}))? *", re.ASCII)
_CONTEXT = Context(prec=150, rounding=ROUND_HALF_UP)  # enough digits for all that `_NUMBER` matches


def rounded_bound(provider: Provider, asked: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        value if decimals is None else ",".join(_rounded(part, decimals) for part in value.split(","))
        for value, decimals in zip(asked, provider.decimals, strict=True)
    )


def _rounded(text: str, decimals: int) -> str:
    """One spelling for each number: no exponent, trailing zero or negative zero. Other text is kept."""
    if not _NUMBER.fullmatch(text):
        return text
    number = Decimal(text).quantize(Decimal(1).scaleb(-decimals), context=_CONTEXT)
    return f"{number.normalize(_CONTEXT):f}" if number else "0"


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
            elif _NUMBER.fullmatch(value):
                values[name] = float(value)
    return values
