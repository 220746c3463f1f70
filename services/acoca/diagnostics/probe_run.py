"""A probe from start to end: call, draft, and try the draft on the reply."""

from __future__ import annotations

import asyncio
import json
import re
import time
from collections.abc import Callable
from dataclasses import dataclass

from pydantic import ValidationError

from acoca.config import Config, Limits, Provider
from acoca.config.loader.document import parse_document as parse_config
from acoca.diagnostics.provider_call import CallCounter, Recording, SecondPage, retrieve
from acoca.diagnostics.snapshot_text import counted, coverage_of, describe
from acoca.domain.context import Snapshot
from acoca.domain.errors import ConfigError, ProvidersFailed
from acoca.domain.quantities import format_duration
from acoca.interfaces.http import HttpClient, HttpReply
from acoca.probe.draft import ProbeReply, ProbeRequest, draft
from acoca.probe.entry import DraftEntry
from acoca.probe.evidence import Entities, judge_changes, judge_second_page, withdraw_paging
from acoca.probe.quoting import identifier, one_line
from acoca.probe.secrets import Secrets
from acoca.resolver.formats import FORMATS
from acoca.resolver.formats.sniff import sniff_format
from acoca.resolver.http.headers import http_date, next_link

WATCH_CALLS = 3

_FLAGS = {"url": "The URL", "headers": "--header"}
_HTML = re.compile(rb"\s*<(!doctype html|html)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class FurtherCalls:
    """The calls that the probe may make after its first. It tells `announce` of each beforehand."""

    second_page: bool = True
    watch_s: float = 0.0
    announce: Callable[[str], None] = lambda _: None


@dataclass(frozen=True, slots=True)
class Probed:
    """A draft, the secrets that its variables stand for, and what it makes of the first reply."""

    entry: DraftEntry
    secrets: Secrets
    provider: Provider
    snapshot: Snapshot


async def probe(
    request: ProbeRequest, http: HttpClient, further: FurtherCalls | None = None
) -> tuple[str, list[str]]:
    """The draft's YAML, and lines for its reader. Raises `ConfigError` or `ProvidersFailed`."""
    found = await run_probe(request, http, further or FurtherCalls(), Limits())
    entry, snapshot, kind = found.entry, found.snapshot, found.provider.type
    entities = counted(len(snapshot.ids), "entity", "entities")
    return entry.to_yaml(), [
        one_line(f"{entry.name}: the draft maps this reply to {entities} of type {kind}."),
        *describe(snapshot, coverage_of(snapshot), found.secrets),
        *(one_line(f"Unsure of {doubt}") for doubt in entry.doubts()),
        *map(one_line, entry.notes),
        f"Once it is served, try: acoca query 'pull (x.*) define entity x is from {kind} limit 5'",
    ]


async def run_probe(request: ProbeRequest, http: HttpClient, further: FurtherCalls, limits: Limits) -> Probed:
    """`limits` bound the first reply. Raises `ConfigError` or `ProvidersFailed`."""
    bare = bare_provider(request)
    recording = Recording(http)
    try:
        first = await _first_reply(bare, recording, limits)
        entry, secrets = draft(request, await _decoded(first))
        provider, snapshot = await _try_out(entry, secrets, recording)
        if empty := [name for name, found in coverage_of(snapshot).items() if not found.count]:
            entry.attributes = [line for line in entry.attributes if line.key not in empty]
            entry.notes.append(f"Left out, as no entity has a value: {', '.join(empty)}.")
            provider, snapshot = await _try_out(entry, secrets, recording)
        if further.second_page and entry.line("paging"):
            further.announce("The reply looks like one page of several. Making 1 more call, for the second.")
            await _try_second_page(entry, secrets, SecondPage(first, http), _entities(snapshot))
        if further.watch_s:
            further.announce(
                f"Making {WATCH_CALLS} more calls over {format_duration(further.watch_s)}, to see what moves."
            )
            await _watch(entry, provider, http, _entities(snapshot), further.watch_s)
    except ProvidersFailed as error:
        raise ProvidersFailed(f"Cannot draft an entry for this feed: {error.detail}.") from None
    except RecursionError:
        raise ProvidersFailed("Cannot draft an entry for this feed: it is nested too deeply.") from None
    return Probed(entry, secrets, provider, snapshot)


async def _first_reply(bare: Provider, recording: Recording, limits: Limits) -> HttpReply:
    try:
        await retrieve(bare, recording, limits, CallCounter())
    except ProvidersFailed:
        if recording.reply is None:  # otherwise it may only be in another format
            raise
    assert recording.reply is not None
    return recording.reply


async def _decoded(reply: HttpReply) -> ProbeReply:
    if _HTML.match(reply.body):
        raise ProvidersFailed("the reply is a web page, and not JSON, XML, CSV or GTFS-Realtime")
    content_type = reply.headers.get("content-type", "")
    name = sniff_format(reply.body, content_type)
    document, _ = await FORMATS[name].decode(reply.body, content_type)
    link, now = next_link(reply.headers.get("link", "")), time.time()
    dated_at = http_date(reply.headers.get("date", "")) or now
    return ProbeReply(document, reply.headers, link, now, dated_at, name)


async def _try_second_page(entry: DraftEntry, secrets: Secrets, pages: SecondPage, first: Entities) -> None:
    paging, cause = entry.line("paging"), "it held no document"
    assert paging is not None
    try:
        await retrieve(_provider_of(entry, secrets), pages, Limits(), CallCounter())
    except ProvidersFailed as error:
        cause = error.detail
    if not pages.was_asked_for:
        return
    if pages.second.reply is None:
        withdraw_paging(paging, secrets.hide(cause))
        return
    try:
        _, second = await _try_out(entry, secrets, pages.second)
    except ProvidersFailed as error:
        withdraw_paging(paging, secrets.hide(error.detail))
    else:
        judge_second_page(paging, first, _entities(second))


async def _watch(
    entry: DraftEntry, provider: Provider, http: HttpClient, first: Entities, watch_s: float
) -> None:
    replies = [first]
    for _ in range(WATCH_CALLS):
        await asyncio.sleep(watch_s / WATCH_CALLS)
        try:
            replies.append(_entities(await retrieve(provider, http, Limits(), CallCounter())))
        except ProvidersFailed as error:
            entry.notes.append(f"Watching stopped at a call that failed: {error.detail}.")
            break
    if len(replies) > 1:
        judge_changes(entry, replies)


def _entities(snapshot: Snapshot) -> Entities:
    return dict(zip(snapshot.ids, map(json.loads, snapshot.values), strict=True))


def bare_provider(request: ProbeRequest) -> Provider:
    """A provider that makes the request and maps nothing, so that bad options are found before the call."""
    if request.type is not None and identifier(request.type, "Thing") != request.type:
        raise ConfigError("--type must be a name that a query can use, such as CarPark.")
    if request.name is not None and not (request.name.isprintable() and 0 < len(request.name) <= 100):
        raise ConfigError("--name must be one short line of text, such as garages.")
    given = {key: getattr(request, key) for key in ("url", "method", "headers", "body", "timezone")}
    try:
        "".join((request.url, request.body or "", *request.headers.values())).encode()
        return Provider.model_validate({"type": "Probe", "entity": "probe", **given})
    except UnicodeEncodeError:
        raise ConfigError("The URL, --header and --body must be valid UTF-8.") from None
    except ValidationError as error:
        fault = error.errors()[0]
        key = str(next(iter(fault["loc"]), "url"))
        cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
        raise ConfigError(one_line(f"{_FLAGS.get(key, f'--{key}')} {cause}.")) from None


def _provider_of(entry: DraftEntry, secrets: Secrets) -> Provider:
    """Reads the printed text as `acoca serve` would."""
    config = parse_config(entry.to_yaml(), Config, name="the draft", environment=secrets.environment)
    return config.providers[entry.name]


async def _try_out(entry: DraftEntry, secrets: Secrets, recording: Recording) -> tuple[Provider, Snapshot]:
    """Maps the one page that is recorded."""
    provider = _provider_of(entry, secrets).model_copy(update={"paging": None, "first_page_only": True})
    return provider, await retrieve(provider, recording, Limits(), CallCounter())
