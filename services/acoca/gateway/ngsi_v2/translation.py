"""From a search to one CDQL query with an alias for each type, and from its results to a page. No I/O."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cmp_to_key, partial
from heapq import merge
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

from acoca.cdql import Row
from acoca.cdql.patterns import searcher
from acoca.cdql.values import as_instant, sort_key
from acoca.domain.errors import BadRequest
from acoca.domain.geo import as_point, distance_m
from acoca.domain.turns import give_way, paced
from acoca.gateway.ngsi_v2.conditions import Where, check_times
from acoca.gateway.ngsi_v2.schema import NgsiAttribute, NgsiType
from acoca.gateway.ngsi_v2.search import DISTANCE, MODIFIED, Search, Selector

_TIME_RANK = 3  # after all that `sort_key` ranks


class NgsiOrdering(NamedTuple):
    """One sort key for one type: as CDQL, if it tells entities apart, and as a row's place or None."""

    text: str | None
    place: Callable[[Row], Any]


@dataclass(frozen=True, slots=True)
class TypeQuery:
    """One type's share of the query. `shown` goes by NGSIv2's names, as does `times`, their dateModified."""

    where: Where
    shown: Mapping[str, NgsiAttribute]
    orderings: list[NgsiOrdering]
    times: Mapping[str, NgsiAttribute] = field(default_factory=dict)

    def pulled(self) -> list[str]:
        """The items of a `pull` whose rows can be ordered and rendered."""
        where = self.where
        names = {"id", *where.read, *(each.name for each in self.shown.values())} - where.computed.keys()
        computed = [f"{expression} as {name}" for name, expression in where.computed.items()]
        return [f"{where.alias}.`{name}`" for name in sorted(names)] + computed


class NgsiEntity(NamedTuple):
    branch: TypeQuery
    row: Row


class Translation:
    """A search, translated to CDQL.

    With no `branches`, nothing could be found and there is no query. Raises `BadRequest` or `Conflict`.
    """

    def __init__(self, search: Search, schema: Mapping[str, NgsiType], max_types: int) -> None:
        self._search = search
        self.branches: list[TypeQuery] = []
        taken = [t for t in schema.values() if any(_takes(s, t.name) for s in paced(search.selectors))]
        check_times(search.statements, taken)
        for entity_type in taken:
            if branch := _branch(f"e{len(self.branches)}", entity_type, search):
                self.branches.append(branch)
        if len(self.branches) > max_types:
            spans = f"The request spans {len(self.branches)} types, over {max_types} (limits.aliases)."
            raise BadRequest(f"{spans} Narrow it with type or typePattern.")
        # Any one of several types could fill the page, so each gives all its rows up to the page's end.
        self._skipped = search.offset if len(self.branches) == 1 else 0

    def query(self) -> tuple[str, dict[str, Any]]:
        """Its text and parameters."""
        search = self._search
        params = {"limit": search.limit + search.offset - self._skipped, "offset": self._skipped}
        pulled, defined, keys = [], [], {}
        for branch in self.branches:
            where, alias = branch.where, branch.where.alias
            pulled += [*branch.pulled(), f"count({alias}) as {alias}_count"]
            condition = f" where {' and '.join(where.parts)}" if where.parts else ""
            defined.append(f"entity {alias} is from `{where.type.name}`{condition}")
            keys[alias] = ", ".join(
                f"{ordering.text} {'desc' if key.descending else 'asc'}"
                for key, ordering in zip(search.order, branch.orderings, strict=True)
                if ordering.text
            )
            params |= where.params
        text = f"pull ({', '.join(pulled)}) define {', '.join(defined)}"
        # Rows and ties go by id unasked. But once one alias is sorted, only the sorted ones are paged.
        if any(keys.values()):
            text += f" sort by {', '.join(own or f'{alias}.id' for alias, own in keys.items())}"
        return f"{text} limit $limit offset $offset", params

    def page(self, results: Mapping[str, Any]) -> tuple[list[NgsiEntity], int]:
        """The entities to return, and how many there are on all pages.

        Each type's rows come sorted, and may be an iterator: those before the page are read and let go.
        """
        search = self._search
        by_type = [map(partial(NgsiEntity, each), results[each.where.alias]) for each in self.branches]
        if search.order and len(by_type) > 1:
            key = cmp_to_key(self._compare)
            found: Iterable[NgsiEntity] = merge(*by_type, key=lambda entity: key(_places(entity)))
        else:
            found = chain(*by_type)
        start = search.offset - self._skipped
        total = sum(results[f"{branch.where.alias}_count"] for branch in self.branches)
        return list(islice(_giving_way(found), start, start + search.limit)), total

    def _compare(self, places: list[Any], others: list[Any]) -> int:
        """A missing value comes last in either direction."""
        for key, place, other in zip(self._search.order, places, others, strict=True):
            if place != other:
                is_later = place is None or (other is not None and (place > other) != key.descending)
                return 1 if is_later else -1
        return 0


def _places(entity: NgsiEntity) -> list[Any]:
    return [ordering.place(entity.row) for ordering in entity.branch.orderings]


def _giving_way(entities: Iterable[NgsiEntity]) -> Iterator[NgsiEntity]:
    """At each one, since a row may be large and is decoded as it is read."""
    for entity in entities:
        give_way()
        yield entity


def _branch(alias: str, entity_type: NgsiType, search: Search) -> TypeQuery | None:
    give_way()
    selectors = [each for each in search.selectors if _takes(each, entity_type.name)]
    if not selectors:
        return None
    where = Where(alias, entity_type)
    where.add_ids(selectors)
    # dateModified covers the attributes in reach, and the other statements decide which those are.
    for statement in sorted(search.statements, key=lambda each: each.path[0] == MODIFIED):
        where.add_statement(statement)
    if search.having:
        where.add_having(search.having)
    if search.geo and where.possible:
        where.add_geo(search.geo)
    if not where.possible:
        return None
    orderings = [_ordering(key.name, where, search) for key in search.order]
    attributes = entity_type.attributes
    unbound = entity_type.unbound(where.bound)
    out_of_reach = entity_type.out_of_reach(unbound)
    asked = where.read | {attributes[name].name for name in search.attrs if name in attributes}
    if len(unbound) < len(entity_type.providers) and asked.isdisjoint(out_of_reach):
        shown = {name: each for name, each in _listed(search, where) if each.name not in out_of_reach}
        timed = shown.keys() & attributes.keys() if MODIFIED in search.metadata else ()
        times = {name: where.observed_at([shown[name]]) for name in sorted(timed)}
        return TypeQuery(where, shown, orderings, times)
    if any(each.types for each in selectors):
        names = dict.fromkeys(name for p in unbound for name in p.placeholders if name not in where.bound)
        how = " and ".join("id=VALUE" if name == "id" else f"q={name}==VALUE" for name in names)
        raise BadRequest(f"{entity_type.name} is retrieved for given values only. Give them with {how}.")
    return None


def _takes(selector: Selector, name: str) -> bool:
    if selector.type_pattern:
        return searcher(selector.type_pattern)(name)
    return not selector.types or name in selector.types


def _listed(search: Search, where: Where) -> Iterator[tuple[str, NgsiAttribute]]:
    for name in dict.fromkeys(search.attrs):
        if name == "*":
            yield from where.type.attributes.items()
        elif attribute := where.attribute(name):
            yield name, attribute


def _ordering(name: str, where: Where, search: Search) -> NgsiOrdering:
    if name == "id":
        return NgsiOrdering(f"{where.alias}.id", itemgetter("id"))
    if name == "type":
        return NgsiOrdering(None, lambda _: where.type.name)
    if name == DISTANCE and (geo := search.geo) and (location := where.type.location()):
        if location.kind != "point":
            distance = where.compute(where.distance(location, geo), "number")
            return NgsiOrdering(where.spell(distance), itemgetter(distance.name))
        return NgsiOrdering(
            where.distance(location, geo),
            lambda row: (point := as_point(row[location.name])) and distance_m(point, geo.origin),
        )
    attribute = where.attribute(name)
    if attribute is None or attribute.kind == "point":
        return NgsiOrdering(None, lambda _: None)

    def place(row: Row) -> Any:
        value = row[attribute.name]
        instant = as_instant(value) if attribute.kind == "time" else None
        return sort_key(value) if instant is None else (_TIME_RANK, instant)

    return NgsiOrdering(where.spell(attribute), place)
