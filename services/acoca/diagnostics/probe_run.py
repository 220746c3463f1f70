"""A probe from start to end: call, draft, and try the draft on the reply."""

from __future__ import annotations

import time

from pydantic import ValidationError

from acoca.config import Config, Limits, Provider
from acoca.config.loader.document import parse_document as parse_config
from acoca.diagnostics.provider_call import CallCounter, Recording, retrieve
from acoca.diagnostics.snapshot_text import counted, coverage_of, describe
from acoca.domain.context import Snapshot
from acoca.domain.errors import ConfigError, ProvidersFailed
from acoca.interfaces.http import HttpClient
from acoca.probe.draft import ProbeReply, ProbeRequest, draft
from acoca.probe.entry import DraftEntry
from acoca.probe.quoting import identifier, one_line
from acoca.probe.secrets import Secrets
from acoca.resolver.formats.json import parse_json
from acoca.resolver.http.headers import next_link

_FLAGS = {"url": "The URL", "headers": "--header"}


async def probe(request: ProbeRequest, http: HttpClient) -> tuple[str, list[str]]:
    """The draft's YAML, and lines for its reader. Raises `ConfigError` or `ProvidersFailed`."""
    bare = _bare_provider(request)
    recording = Recording(http)
    try:
        await retrieve(bare, recording, Limits(), CallCounter())
        assert recording.reply is not None
        headers = recording.reply.headers
        document = await parse_json(recording.reply.body, headers.get("content-type", ""))
        reply = ProbeReply(document, headers, next_link(headers.get("link", "")), time.time())
        entry, secrets = draft(request, reply)
        provider, snapshot = await _try_out(entry, secrets, recording)
        if empty := [name for name, found in coverage_of(snapshot).items() if not found.count]:
            entry.attributes = [line for line in entry.attributes if line.key not in empty]
            entry.notes.append(f"Left out, as no entity has a value: {', '.join(empty)}.")
            provider, snapshot = await _try_out(entry, secrets, recording)
    except ProvidersFailed as error:
        raise ProvidersFailed(f"Cannot draft an entry for this feed: {error.detail}.") from None
    except RecursionError:
        raise ProvidersFailed("Cannot draft an entry for this feed: it is nested too deeply.") from None
    entities = counted(len(snapshot.ids), "entity", "entities")
    return entry.to_yaml(), [
        one_line(f"{entry.name}: the draft maps this reply to {entities} of type {provider.type}."),
        *describe(snapshot, coverage_of(snapshot), secrets),
        *(one_line(f"Unsure of {doubt}") for doubt in entry.doubts()),
        *map(one_line, entry.notes),
        f"Once it is served, try: acoca query 'pull (x.*) define entity x is from {provider.type} limit 5'",
    ]


def _bare_provider(request: ProbeRequest) -> Provider:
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


async def _try_out(entry: DraftEntry, secrets: Secrets, recording: Recording) -> tuple[Provider, Snapshot]:
    """Reads the printed text as `acoca serve` would, and maps the one page that there is."""
    config = parse_config(entry.to_yaml(), Config, name="the draft", environment=secrets.environment)
    provider = config.providers[entry.name].model_copy(update={"paging": None})
    return provider, await retrieve(provider, recording, Limits(), CallCounter())
