"""The output stage: sorting, paging, projection and pulled functions, which make an answer's `results`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from msgspec import Raw, json

from acoca.cdql.frame import Frame
from acoca.cdql.normalize import excerpt
from acoca.cdql.terms import Ordering, Term
from acoca.cdql.values import Row, sort_key
from acoca.domain.turns import ITEMS_A_SLICE, give_way, release, slices, sorted_by

Projection = Callable[[Sequence[Row]], list[Row]]


@dataclass(frozen=True, slots=True)
class PulledValue:
    """A function, a nested value or arithmetic in the `pull` list.

    `name` is a pair of marks if it has to be cut from each query's own text.
    """

    name: str | tuple[int, int]
    term: Term

    def name_in(self, text: str) -> str:
        return self.name if isinstance(self.name, str) else excerpt(text, *self.name)


@dataclass(frozen=True, slots=True)
class Output:
    """The compiled output clauses of a query."""

    projections: Mapping[str, Projection]
    computed: Mapping[str, Sequence[PulledValue]]  # further fields of each alias's rows
    values: Sequence[PulledValue]
    orderings: Mapping[str, Sequence[Ordering]]
    paged: frozenset[str]
    limit: Term | None
    offset: Term | None

    def results(self, frame: Frame, text: str, for_json: bool) -> dict[str, Any]:
        results: dict[str, Any] = {}
        for alias, project in self.projections.items():
            rows = self.returned(frame, alias)
            if for_json and alias not in self.computed and frame.tables[alias].is_columnar(rows):
                from acoca.cdql import columnar

                if encoded := columnar.encoded(frame.tables[alias], rows, project):
                    results[alias] = Raw(encoded)
                    continue
            if for_json and len(rows) > ITEMS_A_SLICE:
                results[alias] = self._encoded(frame, alias, rows, text)
                continue
            results[alias] = shown = (
                project(rows) if len(rows) <= ITEMS_A_SLICE else _in_slices(project, rows)
            )
            for pulled in self.computed.get(alias, ()):
                give_way()
                name = pulled.name_in(text)
                for row, value in zip(shown, _per_row(frame, alias, rows, pulled.term), strict=True):
                    row[name] = value
        for pulled in self.values:
            give_way()
            results[pulled.name_in(text)] = self._value(frame, pulled.term)
        return results

    def returned(self, frame: Frame, alias: str) -> Sequence[Row]:
        """An alias's matches, sorted and paged."""
        rows = frame.matches[alias]
        if alias not in self.paged:
            return rows
        if (alias, "returned") not in frame.memo:
            start = self.offset.value(frame) if self.offset else 0
            stop = start + self.limit.value(frame) if self.limit else None
            frame.memo[alias, "returned"] = _page(frame, alias, self.orderings.get(alias, ()), start, stop)
        return cast("Sequence[Row]", frame.memo[alias, "returned"])

    def _encoded(self, frame: Frame, alias: str, rows: Sequence[Row], text: str) -> Raw:
        """Slice by slice, so that the projected rows are never all there to be collected and freed."""
        computed = {
            p.name_in(text): _per_row(frame, alias, rows, p.term) for p in self.computed.get(alias, ())
        }
        encoded = bytearray(b"[")
        for number, part in enumerate(slices(rows)):
            shown, start = self.projections[alias](part), number * ITEMS_A_SLICE
            for name, values in computed.items():
                for row, value in zip(shown, values[start : start + len(part)], strict=True):
                    row[name] = value
            encoded[-1:] = b"," if number else b"["
            encoded += memoryview(json.encode(shown))[1:]
        return Raw(encoded)

    def _value(self, frame: Frame, term: Term) -> Any:
        aliases = term.aliases
        if not aliases:
            return term.value(frame)
        if not all(frame.matches[alias] for alias in aliases):
            return None
        several = [alias for alias in aliases if len(frame.matches[alias]) > 1]
        if not several:
            return _per_row(frame, aliases[0], frame.matches[aliases[0]], term)[0]
        return _per_row(frame, several[0], self.returned(frame, several[0]), term)


def projection(fields: Mapping[str, str]) -> Projection:
    """`fields` gives the attribute for each name in a returned row, apart from `id`."""
    pairs = tuple(fields.items())
    # A dict display is three times as fast as a comprehension, and most queries pull few attributes.
    match pairs:
        case ((a, x),):
            return lambda rows: [{"id": r["id"], a: r.get(x)} for r in rows]
        case ((a, x), (b, y)):
            return lambda rows: [{"id": r["id"], a: r.get(x), b: r.get(y)} for r in rows]
        case ((a, x), (b, y), (c, z)):
            return lambda rows: [{"id": r["id"], a: r.get(x), b: r.get(y), c: r.get(z)} for r in rows]
    pairs = (("id", "id"), *pairs)
    return lambda rows: [{name: row.get(attribute) for name, attribute in pairs} for row in rows]


def _in_slices(project: Projection, rows: Sequence[Row]) -> list[Row]:
    return [row for part in slices(rows) for row in project(part)]


def _page(
    frame: Frame, alias: str, orderings: Sequence[Ordering], start: int, stop: int | None
) -> Sequence[Row]:
    rows = frame.matches[alias]
    if frame.tables[alias].is_columnar(rows):
        from acoca.cdql import columnar

        rows, is_paged = columnar.page(frame, alias, orderings, start, stop)
        if is_paged:
            return rows
    for ordering in reversed(orderings):
        give_way()
        rows = _sorted(frame, alias, rows, ordering)
    return rows[start:stop]


def _sorted(frame: Frame, alias: str, rows: Sequence[Row], ordering: Ordering) -> list[Row]:
    """Stable, with nulls last in either direction."""
    keys: list[Any] = []
    for part in slices(rows):
        keys += map(ordering.key, _per_row(frame, alias, part, ordering.term))
    ordered = sorted_by(rows, keys, descending=ordering.descending)
    release(keys)
    return ordered


def _per_row(frame: Frame, alias: str, rows: Sequence[Row], term: Term) -> list[Any]:
    """The term's value for each row: the least one, where it also depends on other aliases."""
    if term.column:
        return [row.get(term.column.attribute) for row in rows]
    others = [other for other in term.aliases if other != alias]
    if not others and frame.tables[alias].is_columnar(rows):
        from acoca.cdql import columnar

        if (found := columnar.values_of(frame, alias, rows, term)) is not None:
            return found
    values = []
    for row in rows:
        give_way()
        frame.current[alias] = row
        if others:
            each = [term.value(frame) for _ in frame.combinations(others)]
            values.append(min((value for value in each if sort_key(value)), default=None))
        else:
            values.append(term.value(frame))
    return values
