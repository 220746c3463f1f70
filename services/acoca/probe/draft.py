"""Drafting of a provider entry from one request and its reply."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from acoca.domain.errors import ProvidersFailed
from acoca.probe.attributes import Attributes, do_move
from acoca.probe.columns import ItemColumn, columns_of
from acoca.probe.entry import DraftEntry, DraftLine
from acoca.probe.identity import find_id
from acoca.probe.items import CURRENT, Items, find_items
from acoca.probe.paging import Page, find_paging
from acoca.probe.points import find_points, is_projected
from acoca.probe.quoting import identifier, words
from acoca.probe.secrets import Secrets
from acoca.probe.times import find_lifetime, find_times, find_timezone

_MAX_LISTED = 8
_SAYS_NOTHING = {"json", "geojson", "api", "query", "search", "records", "items", "latest", "index", "data"}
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
    """

    document: Any
    headers: Mapping[str, str]
    next_link: str | None
    received_at: float


@dataclass(frozen=True, slots=True)
class _Table:
    """The entities' columns, and `around` them what the document says once."""

    lines: list[DraftLine]
    columns: list[ItemColumn]
    rows: int
    around: list[ItemColumn]
    subject: str


def draft(request: ProbeRequest, reply: ProbeReply) -> tuple[DraftEntry, Secrets]:
    """Raises `ProvidersFailed` for a document that holds no entity."""
    name = request.name or _name_from(request.url)
    secrets = Secrets(name)
    call = _call_lines(request, secrets)
    document = reply.document
    _refuse_errors(document)
    items, other_lists = find_items(document)
    whole = [] if isinstance(document, list) else columns_of([document])[0]
    whole = [column for column in whole if not secrets.appear_in(column.path)]
    table = _list_table(items, whole, secrets) if items else _single_table(whole, name, secrets)

    zone = find_timezone(table.columns, table.around, request.timezone)
    has_zone = zone is not None and zone.in_force
    times = find_times(table.columns, table.rows, table.around if items else [], has_zone, reply.received_at)
    lifetime = find_lifetime(table.around, reply.headers, any(line.in_force for line in times))
    moves = do_move(f"{request.type or ''} {table.subject}", table.columns)
    attributes = Attributes([*table.around, *table.columns], lifetime, has_zone=has_zone, moves=moves)
    attributes.add_all(table.columns)
    if not attributes.lines and not items:
        raise ProvidersFailed("the reply holds no values that could be attributes")
    first = next((line for line in attributes.lines if _changes(line)), None)
    if first:
        first.remark = (
            f"The lifetime of {lifetime.duration} is {lifetime.why}. `static` is for what never changes."
        )

    kind = DraftLine("type", request.type or _type_from(table, items.name if items else "", name))
    paging = _paging(request, reply, items, table) if items else None
    lines = [kind, *call, *table.lines, *times, *filter(None, (zone, paging))]
    lines.append(DraftLine("cost", 0, "What one request costs you."))
    notes = [f"Export {variable}: {source}." for variable, source in secrets.sources.items()]
    if secrets.environment and secrets.appear_in(str(document)):
        notes.append("The reply repeats a secret of the request. No attribute is made of such values.")
    notes += _listing("Left out, as empty, nested, a series or too many", attributes.left_out)
    notes += _listing("Other lists in the reply", other_lists)
    if is_projected(table.columns):
        notes.append("The coordinates are not degrees. Ask the API for WGS 84 (ArcGIS: outSR=4326).")
    if lifetime.is_guess and first:
        first.doubt, first.remark = f"{first.doubt} {first.remark.replace('The', 'the', 1)}".strip(), ""
    return DraftEntry(name, lines, attributes.lines, list(map(secrets.hide, notes))), secrets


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


def _refuse_errors(document: Any) -> None:
    if not isinstance(document, dict | list):
        raise ProvidersFailed("the reply is a single JSON value, not an object or a list")
    if isinstance(document, dict) and (document.get("error") or document.get("errors")):
        others = [value for key, value in document.items() if key not in ("error", "errors")]
        if len(others) < 5 and not any(isinstance(value, dict | list) and value for value in others):
            raise ProvidersFailed("the reply is an error object")


def _without_secrets(columns: list[ItemColumn], secrets: Secrets) -> list[ItemColumn]:
    """A feed may echo its key, which must not become an attribute."""
    return [each for each in columns if not secrets.appear_in(f"{each.path} {each.values}")]


def _list_table(items: Items, whole: list[ItemColumn], secrets: Secrets) -> _Table:
    columns, rows = columns_of(items.values)
    columns = _without_secrets(columns, secrets)
    found = find_id(columns, rows)
    if found is None or secrets.appear_in(items.path):
        raise ProvidersFailed("its items hold nothing that could be an id")
    id_line, used = found
    lines = [DraftLine("items", items.path or "@", doubt=items.doubt), id_line]
    around = [column for column in whole if column.keys[: len(items.keys)] != items.keys]
    subject = f"{items.name} {used.name if used else ''}"
    return _Table(lines, [column for column in columns if column is not used], rows, around, subject)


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
    if own and re.fullmatch(r"[\w:./-]{1,200}", entity := str(own.values[0])):
        columns.remove(own)
    else:
        entity = name
    return _Table([DraftLine("entity", entity, "The id of the one entity.")], columns, 1, whole, name)


def _paging(request: ProbeRequest, reply: ProbeReply, items: Items, table: _Table) -> DraftLine | None:
    total = reply.headers.get("x-total-count") or reply.headers.get("fiware-total-count")
    return find_paging(
        Page(request.url, request.method, len(items.values), table.around, reply.next_link, total)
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
    said = "".join(word.capitalize() for word in words(list_name) or words(name))
    singular = re.sub(r"(?<=ss)es$|(?<=Bus)es$|(?<![isu])s$", "", re.sub("ies$", "y", said))
    return identifier(singular, "Thing")


def _listing(label: str, paths: list[str]) -> list[str]:
    more = f" and {len(paths) - _MAX_LISTED} more" if len(paths) > _MAX_LISTED else ""
    shown = ", ".join(path for path in paths[:_MAX_LISTED] if len(path) < 200)
    return [f"{label}: {shown}{more}."] if shown else []
