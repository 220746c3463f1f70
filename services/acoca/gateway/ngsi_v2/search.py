"""The parsing of an NGSIv2 request's parameters and body into a search."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from acoca.cdql.patterns import searcher
from acoca.domain.errors import BadRequest
from acoca.domain.suggest import suggest
from acoca.domain.turns import give_way
from acoca.gateway.ngsi_v2.errors import ParseError
from acoca.gateway.ngsi_v2.geo_query import GeoQuery, parse_geo
from acoca.gateway.ngsi_v2.simple_query import Statement, parse_q

DISTANCE = "geo:distance"
MODIFIED = "dateModified"
FORMS = ("normalized", "keyValues", "values", "unique")
DEFAULT_LIMIT, MAX_LIMIT = 20, 1_000

_DATES = ("dateCreated", MODIFIED)
_MAX_SELECTORS = 1_000
_MAX_PATTERNS = 32
_MAX_SORT_KEYS = 16
_MAX_NAMES = 1_000
_COUNT = re.compile(r"[0-9]{1,15}")


class Selector(NamedTuple):
    """Entities by id and type. What is empty does not narrow them."""

    ids: tuple[str, ...] = ()
    id_pattern: str = ""
    types: tuple[str, ...] = ()
    type_pattern: str = ""


class NgsiSortKey(NamedTuple):
    name: str
    descending: bool = False


@dataclass(frozen=True, slots=True)
class Search:
    """An entity is found if any selector takes it, and all else holds.

    It must have one of the attributes in `having`, if any. `escaped` and `geojson` say how it is shown.
    """

    selectors: tuple[Selector, ...]
    attrs: tuple[str, ...] = ("*",)
    metadata: tuple[str, ...] = ("*",)
    statements: tuple[Statement, ...] = ()
    geo: GeoQuery | None = None
    order: tuple[NgsiSortKey, ...] = ()
    limit: int = DEFAULT_LIMIT
    offset: int = 0
    form: str = "normalized"
    counted: bool = False
    having: tuple[str, ...] = ()
    escaped: bool = False
    geojson: bool = False


class NgsiEntities(Struct, rename="camel", forbid_unknown_fields=True):
    id: str = ""
    id_pattern: str = ""
    type: str = ""
    type_pattern: str = ""


class NgsiExpression(Struct, forbid_unknown_fields=True):
    q: str = ""
    mq: str = ""
    georel: str = ""
    geometry: str = ""
    coords: str = ""


class NgsiQuery(Struct, forbid_unknown_fields=True):
    entities: list[NgsiEntities] = []
    attrs: list[str] = []
    attributes: list[str] = []
    metadata: list[str] = []
    expression: NgsiExpression | None = None


def search_in_url(given: Mapping[str, str], entity_id: str = "", attribute: str = "") -> Search:
    """`entity_id` and `attribute` are those in the path."""
    ids = (entity_id,) if entity_id else _names(given, "id")
    selector = Selector(ids, given.get("idPattern", ""), _names(given, "type"), given.get("typePattern", ""))
    attrs = (attribute,) if attribute else _names(given, "attrs")
    return _search(given, [selector], attrs, _names(given, "metadata"))


def search_in_body(given: Mapping[str, str], body: str) -> Search:
    try:
        query = msgspec.json.decode(body, type=NgsiQuery)
    except msgspec.ValidationError as error:
        raise BadRequest(f"The body is not an NGSIv2 query: {str(error)[:200]}.") from None
    except msgspec.DecodeError as error:
        raise ParseError(f"The body is not JSON: {error}.") from None
    if len(query.entities) > _MAX_SELECTORS:
        raise BadRequest(f"entities has at most {_MAX_SELECTORS} elements.")
    if not all(each.id or each.id_pattern for each in query.entities):
        raise BadRequest('Each element of entities needs an id or an idPattern. ".*" matches every id.')
    selectors = [
        Selector((e.id,) if e.id else (), e.id_pattern, (e.type,) if e.type else (), e.type_pattern)
        for e in query.entities
    ]
    expression: dict[str, Any] = msgspec.structs.asdict(query.expression or NgsiExpression())
    if len(query.attributes) > _MAX_NAMES:
        raise BadRequest(f"attributes has at most {_MAX_NAMES} names.")
    attrs = query.attrs or query.attributes
    search = _search({**given, **expression}, selectors or [Selector()], attrs, query.metadata)
    # Unlike attrs, the older attributes also drops the entities that have none of them.
    having = () if "*" in query.attributes else tuple(n for n in query.attributes if n not in _DATES)
    return replace(search, having=having)


def page_of(given: Mapping[str, str]) -> tuple[int, int]:
    """The limit and the offset."""
    for name in ("limit", "offset"):
        if not _COUNT.fullmatch(given.get(name, "0")):
            raise BadRequest(f"{name} is a whole number from 0 up, not {given[name][:100]!r}.")
    if (limit := int(given.get("limit", DEFAULT_LIMIT))) > MAX_LIMIT:
        raise BadRequest(f"limit is at most {MAX_LIMIT}. Use offset for further pages.")
    return limit, int(given.get("offset", 0))


def options_of(given: Mapping[str, str], known: Collection[str]) -> tuple[str, ...]:
    options = _names(given, "options")
    for option in options:
        if option not in known:
            raise BadRequest(f"The option {option[:100]!r} is not supported here. {suggest(option, known)}")
    return options


def _search(
    given: Mapping[str, str], selectors: list[Selector], attrs: Collection[str], metadata: Collection[str]
) -> Search:
    if given.get("mq"):
        raise BadRequest("mq is not supported: metadata cannot be filtered on. Use q for values.")
    if max(len(attrs), len(metadata)) > _MAX_NAMES:
        raise BadRequest(f"attrs and metadata have at most {_MAX_NAMES} names each.")
    options = options_of(given, ("count", *FORMS, *_DATES, "skipForwarding"))
    if len(forms := [option for option in options if option in FORMS]) > 1:
        raise BadRequest(f"The options {' and '.join(forms)} exclude each other.")
    statements = parse_q(given.get("q", ""))
    _check_patterns(selectors, statements)
    geo = parse_geo(given.get("georel"), given.get("geometry"), given.get("coords"))
    return Search(
        tuple(selectors),
        (*(attrs or ("*",)), *(option for option in options if option in _DATES)),
        tuple(metadata) or ("*",),
        statements,
        geo,
        _order(_names(given, "orderBy"), is_near=geo is not None and geo.relation == "near"),
        *page_of(given),
        form=forms[0] if forms else "normalized",
        counted="count" in options,
    )


def _check_patterns(selectors: list[Selector], statements: tuple[Statement, ...]) -> None:
    """Here, so that a bad one is refused whether or not any type would meet it."""
    patterns = {each.values[0].written for each in statements if each.operator == "~="}
    for selector in selectors:
        if (selector.ids and selector.id_pattern) or (selector.types and selector.type_pattern):
            raise BadRequest("id excludes idPattern, and type excludes typePattern.")
        patterns.update(filter(None, (selector.id_pattern, selector.type_pattern)))
    if len(patterns) > _MAX_PATTERNS:
        raise BadRequest(f"A request has at most {_MAX_PATTERNS} patterns.")
    for pattern in patterns:
        give_way()
        searcher(pattern)


def _order(names: tuple[str, ...], *, is_near: bool) -> tuple[NgsiSortKey, ...]:
    keys = tuple(NgsiSortKey(name.removeprefix("!"), name.startswith("!")) for name in names)
    if len(keys) > _MAX_SORT_KEYS or not all(key.name for key in keys):
        raise BadRequest(f"orderBy takes up to {_MAX_SORT_KEYS} names, each with or without a leading '!'.")
    if not is_near and any(key.name == DISTANCE for key in keys):
        raise BadRequest(f"orderBy={DISTANCE} needs georel=near.")
    return keys or ((NgsiSortKey(DISTANCE),) if is_near else ())


def _names(given: Mapping[str, str], parameter: str) -> tuple[str, ...]:
    names = given[parameter].split(",") if parameter in given else []
    if not all(names):
        raise BadRequest(f"The list in '{parameter}' has an empty element.")
    return tuple(dict.fromkeys(names))
