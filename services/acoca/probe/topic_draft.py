"""Drafting of a pushed provider's entry from the messages on a topic."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from acoca.config.ingest import names_in_topic
from acoca.domain.errors import ProvidersFailed
from acoca.probe.attributes import Attributes, are_places, do_move
from acoca.probe.columns import ItemColumn, columns_of
from acoca.probe.draft import ProbeReply, ProbeRequest, draft, explain_lifetime, listing, type_named
from acoca.probe.entry import DraftEntry, DraftLine
from acoca.probe.items import find_items
from acoca.probe.notation import read_formatted_times
from acoca.probe.quoting import words
from acoca.probe.secrets import Secrets
from acoca.probe.split_times import with_whole_times
from acoca.probe.times import Lifetime, find_times
from acoca.probe.topics import HeardMessage, find_template, largest_kind
from acoca.probe.zones import find_timezone

_NAMES_A_SENDER = re.compile(r"id|serial(number)?|mac|deveui|(device|sensor|station|node|meter)(id|name)?")
_BURST_S = 0.05
_UNDATED = (
    "The messages do not date their values. Age runs from arrival, and a retained message is never fresh."
)


def draft_topic(
    request: ProbeRequest, topic: str, heard: Sequence[HeardMessage], now: float
) -> tuple[DraftEntry, Secrets]:
    """`request.url` is the broker's, and `topic` the filter or template. Raises `ProvidersFailed`."""
    messages = largest_kind(heard)
    topics = dict.fromkeys(each.topic for each in messages)
    name = request.name or _name_from(find_template(topic, topics, ())[0])
    secrets, lifetime = Secrets(name), _lifetime(messages)
    broker = secrets.url(request.url)
    newest = messages[-1]
    has_list = not newest.is_scalar and len(topics) == 1 and find_items(newest.document)[0] is not None
    if has_list or isinstance(newest.document, list):
        entry = _list_entry(request, name, newest, lifetime, now)
    else:
        entry = _item_entry(request, name, messages, lifetime, secrets, now)
    template, doubt = find_template(topic, topics, [line.key for line in entry.attributes])
    if entry.line("items") and not names_in_topic(topic):
        template = template.replace("{id}", "{source}")  # each item has its own id
    elif "id" in names_in_topic(template):
        entry.lines = [line for line in entry.lines if line.key not in ("id", "entity")]
    elif own := entry.line("id"):
        entry.attributes = [
            line
            for line in entry.attributes
            if isinstance(line.value, dict) and line.value.get("path", line.key) != own.value
        ]
    if not entry.attributes:
        raise ProvidersFailed("the messages hold no values that could be attributes")
    entry.lines.insert(1, DraftLine("ingest", {"mqtt": broker, "topic": template}, doubt=doubt))
    explain_lifetime(entry.attributes, lifetime)
    others = [*dict.fromkeys(each.topic for each in heard if each.topic not in topics)]
    notes = [f"Export {variable}: {source}." for variable, source in secrets.sources.items()]
    notes += entry.notes + listing("Topics with other messages, which --topic can choose", others)
    notes += [] if entry.line("observed_at") or entry.line("published_at") else [_UNDATED]
    entry.notes = list(map(secrets.hide, notes))
    return entry, secrets


def _item_entry(
    request: ProbeRequest,
    name: str,
    messages: list[HeardMessage],
    lifetime: Lifetime,
    secrets: Secrets,
    now: float,
) -> DraftEntry:
    """For messages that each tell of one entity."""
    if messages[0].is_scalar:
        cells = {row: each.document for row, each in enumerate(messages) if each.document is not None}
        columns, rows = (
            [ItemColumn((min(messages[0].members) or "value",), cells, expression="@")],
            len(cells),
        )
    else:
        columns, rows = columns_of([each.document for each in messages])
    columns = [each for each in columns if not secrets.appear_in(f"{each.path} {each.values}")]
    read_formatted_times(columns)
    columns = with_whole_times(columns)
    zone = find_timezone(columns, [], request.timezone, now)
    has_zone = zone is not None and zone.in_force
    times, passed = find_times(columns, rows, [], has_zone, now)
    subject = f"{request.type or ''} {name}"
    moves, is_fixed = do_move(subject, columns), are_places(subject, columns)
    attributes = Attributes(columns, lifetime, has_zone=has_zone, moves=moves, is_fixed=is_fixed)
    attributes.add_all([each for each in columns if each.keys != ("id",)], None)
    attributes.keep_refreshing()
    lines = [DraftLine("type", request.type or type_named(name))]
    lines += [] if messages[0].format == "json" else [DraftLine("format", messages[0].format)]
    lines += [_identity(columns, rows, name), *times, *filter(None, [zone])]
    notes = listing("Left out, as empty, nested, a series or too many", attributes.left_out)
    notes += listing("Left out, as metadata", attributes.metadata)
    notes += listing("Times passed over for the age of the values", passed)
    return DraftEntry(name, lines, attributes.lines, notes, lifetime.duration)


def _identity(columns: list[ItemColumn], rows: int, name: str) -> DraftLine:
    """For a topic that does not name the entity."""
    for column in columns:
        if _NAMES_A_SENDER.fullmatch(column.squashed) and len(column.cells) == rows:
            never_repeats = len(set(map(str, column.values))) == rows
            doubt = "no value of it came twice, so it may name the message and not the entity."
            return DraftLine("id", column.path, doubt=doubt if never_repeats else "")
    return DraftLine("entity", name, doubt="every message is taken to tell of this one entity.")


def _list_entry(
    request: ProbeRequest, name: str, message: HeardMessage, lifetime: Lifetime, now: float
) -> DraftEntry:
    """A message with a list is drafted as a reply would be, less all that concerns the call."""
    asked = ProbeRequest(request.url, name=name, type=request.type, timezone=request.timezone)
    entry, _ = draft(asked, ProbeReply(message.document, {}, None, now, now, message.format), lifetime)
    entry.lines = [line for line in entry.lines if line.key not in ("url", "cost", "paging", "success")]
    entry.notes = [note for note in entry.notes if note.startswith(("Left out", "Times passed"))]
    return entry


def _lifetime(messages: list[HeardMessage]) -> Lifetime:
    """Three intervals, so that the default SLA accepts a value even if the next is a little late."""
    arrivals: dict[tuple[str, str], list[float]] = {}
    for each in messages:
        if not each.is_retained:
            members = each.document.items() if isinstance(each.document, dict) else ()
            sender = [value for key, value in members if _NAMES_A_SENDER.fullmatch("".join(words(key)))]
            arrivals.setdefault((each.topic, str(sender)), []).append(each.received_at)
    gaps = [b - a for times in arrivals.values() for a, b in pairwise(times) if b - a > _BURST_S]
    if not gaps:
        why = "a guess, as no entity reported twice. Make it three times the interval between readings"
        return Lifetime("10m", why, is_guess=True)
    return Lifetime(f"{math.ceil(3 * median(gaps))}s", "three times the usual interval between readings")


def _name_from(template: str) -> str:
    """The last fixed level before the id, as in `city/lots/{id}/state`."""
    for level in reversed(template.partition("{id}")[0].split("/")):
        if "{" not in level and any(len(word) > 2 and word.isalpha() for word in words(level)):
            return "-".join(words(level))
    return "sensors"
