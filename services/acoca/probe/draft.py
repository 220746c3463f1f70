"""Drafting of a provider entry from one request and its reply."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from acoca.config.formats import KEY, FormatName
from acoca.domain.errors import ProvidersFailed
from acoca.domain.projection import projection_for
from acoca.probe.attributes import Attributes, are_places, do_move
from acoca.probe.columns import ItemColumn, columns_of
from acoca.probe.entry import DraftEntry, DraftLine, Template
from acoca.probe.hints import parameter_hints
from acoca.probe.identity import SERIES, find_id, find_nested_id
from acoca.probe.items import CURRENT, Items, find_items, list_of_one
from acoca.probe.notation import read_decimal_commas, read_formatted_times
from acoca.probe.paging import Page, find_paging, url_from_page_zero
from acoca.probe.points import find_crs, find_points, projected_points
from acoca.probe.quoting import identifier, words
from acoca.probe.secrets import Secrets
from acoca.probe.small_lists import with_small_lists
from acoca.probe.split_times import with_whole_times
from acoca.probe.success import find_success, refuse_errors
from acoca.probe.times import Lifetime, find_lifetime, find_times
from acoca.probe.zones import find_timezone

_MAX_LISTED = 40
_SAYS_NOTHING = {"json", "geojson", "api", "query", "search", "records", "items", "latest", "index", "data"}
_NAMES_A_READING = re.compile(r"observation|\d{4}-\d\d-\d\d")
_ABOUT_THE_REPLY = {"ttl", "interval", "generationtimems", "utcoffsetseconds", "timezoneabbreviation"}


@dataclass(frozen=True, slots=True)
class ProbeRequest:
    """The request to probe. `url` is valid and has no placeholder."""

    url: str
    method: str = "GET"
    headers: Mapping[str, str] = field(default_factory=dict)
    body: str | None = None
    name: str | None = None
    type: str | None = None
    timezone: str | None = None


@dataclass(frozen=True, slots=True)
class ProbeReply:
    """The reply to the probe's request.

    Header names are in lower case. `next_link` is the next page that the Link header names.
    `dated_at` is its Date header, or else when it was received.
    """

    document: Any
    headers: Mapping[str, str]
    next_link: str | None
    received_at: float
    dated_at: float
    format: FormatName = "json"


@dataclass(frozen=True, slots=True)
class _Table:
    """The entities' columns, and `around` them what the document says once."""

    lines: list[DraftLine]
    columns: list[ItemColumn]
    rows: int
    around: list[ItemColumn]
    subject: str
    ids: frozenset[str] = frozenset()
    series_by: str | None = None


def draft(
    request: ProbeRequest, reply: ProbeReply, known: Lifetime | None = None
) -> tuple[DraftEntry, Secrets]:
    """Raises `ProvidersFailed` for a document that holds no entity. A `known` lifetime gets no remark."""
    name = request.name or _name_from(request.url)
    secrets = Secrets(name)
    call = _call_lines(request, secrets)
    document = reply.document
    refuse_errors(document)
    items, other_lists = _items_of(reply)
    whole = [] if isinstance(document, list) else columns_of([document])[0]
    whole = [column for column in whole if not secrets.appear_in(column.path)]
    read_formatted_times(whole)
    whole = with_whole_times(whole)
    table = _list_table(items, whole, secrets) if items else _single_table(whole, name, secrets)
    lines = [*call, *([] if reply.format == "json" else [DraftLine("format", reply.format)])]
    if reply.format == "csv" and items and (header := _missing_header(items)):
        lines.append(header)
    if read_decimal_commas(table.columns):
        lines.append(DraftLine("decimal", ","))
    columns = _without_secrets(with_small_lists(table.columns), secrets)
    if success := find_success(_without_secrets(table.around, secrets), is_list=items is not None):
        lines.append(success[0])
        columns = [column for column in columns if column is not success[1]]
    taken_apart = {each.path for each in table.columns} - {each.path for each in columns}
    other_lists = [path for path in other_lists if path not in taken_apart]
    if not items and other_lists:
        table.lines[0].doubt = "the reply is taken for one entity, and its lists for details of it."

    zone = find_timezone(columns, table.around, request.timezone, reply.dated_at)
    has_zone = zone is not None and zone.in_force
    # The instants of a series, which may be a forecast, do not say when its values were made.
    dating = [] if table.series_by and table.rows > 1 else columns
    now = max(reply.dated_at, reply.received_at)
    times, passed = find_times(dating, table.rows, table.around if items else [], has_zone, now)
    is_dated = any(line.in_force for line in times)
    if not times and (passed or table.series_by):
        doubt = (
            "no time in the reply can be read as when its values were measured, so age runs from the call."
        )
        times = [DraftLine("observed_at", table.series_by or passed[0], doubt=doubt, in_force=False)]
    lifetime = known or find_lifetime(table.around, reply.headers, is_dated)
    subject = f"{request.type or ''} {table.subject}"
    attributes = Attributes(
        [*table.around, *columns],
        lifetime,
        has_zone=has_zone,
        moves=do_move(subject, columns),
        is_fixed=are_places(subject, columns),
    )
    crs, crs_notes = _crs_of(columns, table.around)
    attributes.add_all(columns, crs)
    if not attributes.lines and not items:
        raise ProvidersFailed("the reply holds no values that could be attributes")
    attributes.keep_refreshing()
    explain_lifetime([] if known else attributes.lines, lifetime)

    if items and (tables := [each.path for each in columns if _is_table(each)]):
        doubt = f"the items' own lists ({', '.join(tables[:3])}) are left out. `unnest` reads one as rows."
        table.lines[0].doubt = f"{table.lines[0].doubt} {doubt}".strip()

    kind = DraftLine("type", request.type or _type_from(table, items.name if items else "", name))
    paging = _paging(request, reply, items, table) if items else None
    if paging and (url := url_from_page_zero(paging, str(call[0].value), table.around)):
        call[0].value = Template(url)
    lines = [kind, *lines, *table.lines, *times, *filter(None, (zone, paging))]
    lines.append(DraftLine("cost", 0, "What one request costs you."))
    notes = [f"Export {variable}: {source}." for variable, source in secrets.sources.items()]
    if secrets.environment and secrets.appear_in(str(document)):
        notes.append("The reply repeats a secret of the request. No attribute is made of such values.")
    kept = {column.keys for column in table.columns}
    outside = [column.path for column in table.around if items or column.keys not in kept]
    notes += listing("Left out, as empty, nested, a series or too many", attributes.left_out)
    notes += listing("Left out, as metadata", attributes.metadata)
    notes += listing("Not made attributes, as they lie outside the entities", outside)
    notes += listing("Other lists in the reply", other_lists)
    notes += listing("Times passed over for the age of the values", passed)
    notes += crs_notes
    notes += [] if times else ["The reply does not date its values, so their age runs from the call."]
    notes += parameter_hints(request.url, set(table.ids), ids_repeat=table.series_by is not None)
    entry = DraftEntry(name, lines, attributes.lines, list(map(secrets.hide, notes)), lifetime.duration)
    return entry, secrets


def secrets_of(request: ProbeRequest) -> Secrets:
    """Those that a draft for the request would have, under the same variables."""
    secrets = Secrets(request.name or _name_from(request.url))
    _call_lines(request, secrets)
    return secrets


def _items_of(reply: ProbeReply) -> tuple[Items | None, list[str]]:
    if reply.format == "gtfs-rt" and reply.document.get("entity"):
        doubt = "an agency may number its entities afresh in each message. --watch shows whether ids hold."
        return Items("entity", ("entity",), reply.document["entity"], doubt=doubt), []
    items, others = find_items(reply.document)
    return items or (list_of_one(reply.document) if reply.format == "xml" else None), others


def _missing_header(items: Items) -> DraftLine | None:
    names = list(items.values[0])
    if sum(bool(re.match(r"-?\d", name)) for name in names) * 2 <= len(names):
        return None
    doubt = "the header looks like a row of values, which is then lost. If so, name the columns here."
    header = [f"column_{number}" for number in range(1, len(names) + 1)]
    return DraftLine("csv", {"header": header}, doubt=doubt, in_force=False)


def _is_table(column: ItemColumn) -> bool:
    return any(isinstance(value, list) and isinstance(value[0], dict) for value in column.values)


def _crs_of(columns: list[ItemColumn], around: list[ItemColumn]) -> tuple[str | None, list[str]]:
    """The reference system of the projected points, or a note on why they cannot be read."""
    if not any(projected_points(columns, None)):
        return None, []
    crs = find_crs([*around, *columns])
    if crs is None:
        return None, ["The coordinates are not degrees. Add a point with their `crs`, or ask for WGS 84."]
    try:
        projection_for(crs)
    except ValueError as error:
        return None, [f"The coordinates are left out, as `crs: {crs}` {error}."]
    return crs, []


def explain_lifetime(attributes: list[DraftLine], lifetime: Lifetime) -> None:
    if first := next((line for line in attributes if _changes(line)), None):
        text = f"lifetime of {lifetime.duration} is {lifetime.why}. `static` is for what never changes."
        if lifetime.is_guess:
            first.doubt = f"{first.doubt} the {text}".strip()
        else:
            first.remark = f"The {text}"


def _changes(line: DraftLine) -> bool:
    return isinstance(line.value, dict) and line.value["lifetime"] != "static"


def _call_lines(request: ProbeRequest, secrets: Secrets) -> list[DraftLine]:
    lines = [DraftLine("url", secrets.url(request.url))]
    if request.method != "GET":
        lines.append(DraftLine("method", request.method))
    if request.headers:
        lines.append(DraftLine("headers", secrets.headers(request.headers)))
    if request.body is not None:
        lines.append(DraftLine("body", secrets.body(request.body)))
    return lines


def _without_secrets(columns: list[ItemColumn], secrets: Secrets) -> list[ItemColumn]:
    """A feed may echo its key, which must not become an attribute."""
    return [each for each in columns if not secrets.appear_in(f"{each.path} {each.values}")]


def _list_table(items: Items, whole: list[ItemColumn], secrets: Secrets) -> _Table:
    columns, rows = columns_of(items.values)
    columns = _without_secrets(columns, secrets)
    read_formatted_times(columns)
    columns = with_whole_times(columns)
    found: tuple[DraftLine, ItemColumn | None] | None
    if items.keyed:
        found = DraftLine("keyed", True), next((each for each in columns if each.keys == (KEY,)), None)
    else:
        found = find_nested_id(columns, rows) if items.unnest else find_id(columns, rows, items.name)
    if found is None or secrets.appear_in(f"{items.path} {items.unnest} {items.columns}"):
        raise ProvidersFailed("its items hold nothing that could be an id")
    id_line, used = found
    shape = {"unnest": items.unnest, "columns": items.columns}
    lines = [DraftLine("items", items.path or "@", doubt=items.doubt)]
    lines += [*(DraftLine(key, path) for key, path in shape.items() if path), id_line]
    around = [column for column in whole if column.keys[: len(items.keys)] != items.keys]
    return _Table(
        lines,
        [column for column in columns if column is not used],
        rows,
        around,
        subject=f"{items.name} {used.name if used else ''}",
        ids=frozenset(map(str, used.values if used else ())),
        series_by=str(id_line.value) if id_line.remark == SERIES else None,
    )


def _single_table(whole: list[ItemColumn], name: str, secrets: Secrets) -> _Table:
    columns = whole
    if any(column.keys[0] in CURRENT for column in whole):
        places = {column.keys for point in find_points(whole) for column in point.columns}
        columns = [column for column in whole if column.keys[0] in CURRENT or column.keys in places]
    columns = [
        column
        for column in _without_secrets(columns, secrets)
        if column.squashed not in _ABOUT_THE_REPLY and not str(column.keys[0]).endswith("units")
    ]
    own = next((each for each in columns if each.names == ["id"] and each.cells), None)
    entity = str(own.values[0]) if own else ""
    if own and re.fullmatch(r"[\w:./-]{1,200}", entity) and not _NAMES_A_READING.search(entity):
        columns.remove(own)
    else:
        entity = name
    return _Table([DraftLine("entity", entity, "The id of the one entity.")], columns, 1, whole, name)


def _paging(request: ProbeRequest, reply: ProbeReply, items: Items, table: _Table) -> DraftLine | None:
    total = reply.headers.get("x-total-count") or reply.headers.get("fiware-total-count")
    try:
        body = json.loads(request.body or "null")
    except ValueError:
        body = None
    members = body if isinstance(body, dict) else None
    count = items.parents or len(items.values)
    return find_paging(
        Page(request.url, request.method, count, table.around, reply.next_link, total, members)
    )


def _name_from(url: str) -> str:
    """The last part of the path that says something and is no secret."""
    for segment in reversed(urlsplit(Secrets("").url(url).partition("?")[0]).path.split("/")):
        said = [word for word in words(unquote(segment)) if word not in _SAYS_NOTHING]
        if not segment.startswith("$") and any(len(word) > 2 and word.isalpha() for word in said):
            return "-".join(said)
    return "feed"


def _type_from(table: _Table, list_name: str, name: str) -> str:
    """The items' own word for themselves, else the singular of what their list or the feed is called."""
    stated = {str(value) for each in table.columns if each.keys == ("type",) for value in each.values}
    if len(stated) == 1 and re.fullmatch(r"[A-Za-z][\w-]{2,40}", own := stated.pop()) and own != "Feature":
        list_name = own
    return type_named(list_name if words(list_name) else name)


def type_named(plural: str) -> str:
    said = "".join(word.capitalize() for word in words(plural))
    singular = re.sub(r"(?<=ss)es$|(?<=Bus)es$|(?<![isu])s$", "", re.sub("ies$", "y", said))
    singular = said if said.lower().endswith("series") else singular
    return identifier(singular, "Thing")


def listing(label: str, paths: list[str]) -> list[str]:
    more = f" and {len(paths) - _MAX_LISTED} more" if len(paths) > _MAX_LISTED else ""
    shown = ", ".join(path for path in paths[:_MAX_LISTED] if len(path) < 200)
    return [f"{label}: {shown}{more}."] if shown else []
