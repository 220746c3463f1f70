"""A probe of an MQTT topic from start to end: listen, draft, and try the draft on the messages."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from acoca.config import Config
from acoca.config.access import ProviderTls
from acoca.config.fields import Section
from acoca.config.ingest import Ingest
from acoca.config.loader.coerce import Coercion
from acoca.config.loader.document import parse_document
from acoca.config.loader.tree import read_tree
from acoca.diagnostics.listening import listen, map_messages
from acoca.diagnostics.probe_run import bare_provider
from acoca.diagnostics.snapshot_text import counted, coverage_of, describe
from acoca.domain.errors import ConfigError, ProvidersFailed
from acoca.domain.quantities import format_duration
from acoca.probe.access_secrets import without_access_secrets
from acoca.probe.draft import ProbeRequest, listing
from acoca.probe.entry import DraftEntry, Template
from acoca.probe.quoting import one_line
from acoca.probe.topic_draft import draft_topic
from acoca.probe.topics import HeardMessage
from acoca.resolver.formats import FORMATS
from acoca.resolver.formats.sniff import sniff_format
from acoca.resolver.ingest.mqtt.connection import BrokerMessage

_FLAGS = {"mqtt": "The URL", "topic": "--topic", "tls": "`tls` in --access"}


class BrokerAccessFile(Section):
    """What `--access` may hold for a broker. The login goes in the URL."""

    tls: ProviderTls


async def probe_topic(
    request: ProbeRequest,
    topic: str,
    listen_s: float,
    access: tuple[Path, str] | None,
    announce: Callable[[str], None],
) -> tuple[str, list[str]]:
    """As `probe`. `access` is a file and its text."""
    bare_provider(
        replace(request, url="http://broker.invalid/")
    )  # checks the other options, and calls nothing
    tls = (
        access
        and parse_document(access[1], BrokerAccessFile, name=str(access[0]), environment=os.environ).tls
    )
    settings = _settings(request.url, topic, tls)
    announce(f"Listening for up to {format_duration(listen_s)}.")
    try:
        heard = await listen(settings, listen_s)
        decoded, unreadable = await _decoded(heard)
        if not decoded:
            raise ProvidersFailed(_why_nothing(heard))
        entry, secrets = draft_topic(request, topic, decoded, time.time())
        config = parse_document(entry.to_yaml(), Config, name="the draft", environment=secrets.environment)
    except ProvidersFailed as error:
        raise ProvidersFailed(f"Cannot draft an entry for this topic: {error.detail}.") from None
    except RecursionError:
        raise ProvidersFailed("Cannot draft an entry for this topic: it is nested too deeply.") from None
    provider = config.providers[entry.name]
    mapped = await map_messages(entry.name, provider, heard)
    entry.notes += map(secrets.hide, listing("Topics with messages that could not be decoded", unreadable))
    if mapped.refused:
        entry.notes.append(
            f"{mapped.refused:,} of the {mapped.messages:,} matching messages give no reading."
        )
    if access:
        _add_tls(entry, access[1])
    messages = counted(mapped.messages - mapped.refused, "message", "messages")
    entities = counted(len(mapped.snapshot.ids), "entity", "entities")
    return entry.to_yaml(), [
        one_line(f"{entry.name}: the draft maps {messages} to {entities} of type {provider.type}."),
        *describe(mapped.snapshot, coverage_of(mapped.snapshot), secrets),
        *(one_line(f"Unsure of {doubt}") for doubt in entry.doubts()),
        *map(one_line, entry.notes),
        f"Once it is served, try: acoca query 'pull (x.*) define entity x is from {provider.type} limit 5'",
    ]


def _settings(url: str, topic: str, tls: ProviderTls | None) -> Ingest:
    try:
        (url + topic).encode()
        return Ingest.model_validate({"mqtt": url, "topic": topic, "tls": tls})
    except UnicodeEncodeError:
        raise ConfigError("The URL and --topic must be valid UTF-8.") from None
    except ValidationError as error:
        fault = error.errors()[0]
        key, cause = str(next(iter(fault["loc"]), "mqtt")), fault["msg"].removeprefix("Value error, ")
        advice = " A topic goes in --topic." if key == "mqtt" else ""
        raise ConfigError(one_line(f"{_FLAGS.get(key, key)}: {cause.rstrip('.')}.{advice}")) from None


async def _decoded(heard: list[BrokerMessage]) -> tuple[list[HeardMessage], list[str]]:
    """The messages that can be decoded, and the topics of the others."""
    decoded, unreadable = [], []
    for each in (each for each in heard if each.payload):
        try:
            name = sniff_format(each.payload, each.content_type)
            document, _ = await FORMATS[name].decode(each.payload, each.content_type)
            decoded.append(HeardMessage(each.topic, document, name, each.is_retained, each.received_at))
        except ProvidersFailed:
            unreadable.append(each.topic)
    return decoded, [*dict.fromkeys(unreadable)]


def _why_nothing(heard: list[BrokerMessage]) -> str:
    if heard:
        return "no message was JSON, XML, CSV or GTFS-Realtime"
    return "no message came. Check --topic and what the user may read, or give --listen a longer time"


def _add_tls(entry: DraftEntry, access_text: str) -> None:
    """As the file has it, but with variables for its secrets."""
    variables: dict[str, str] = {}
    written = Coercion(None).bind(read_tree(access_text, "")[0], BrokerAccessFile)
    tls = without_access_secrets(written, variables)["tls"]
    ingest = entry.line("ingest")
    assert ingest and isinstance(ingest.value, dict)
    ingest.value["tls"] = {key: Template(value) for key, value in tls.items() if value is not None}
    entry.notes += [f"Export {name}: `{key}` in the access file." for name, key in variables.items()]
