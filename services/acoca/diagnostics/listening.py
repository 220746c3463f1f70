"""Listens to a broker for a bounded time, in a session of its own, and maps what it heard."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from acoca.config import Provider
from acoca.config.ingest import Ingest
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import BadRequest
from acoca.resolver.ingest.messages import MessageMapper
from acoca.resolver.ingest.mqtt.connection import BrokerMessage, connected
from acoca.resolver.ingest.mqtt.topic import TopicReader, TopicTemplate

MAX_MESSAGES = 1_000
MAX_BYTES = 16 * 2**20

_MAX_WARNINGS = 10
_QUIET_S = 0.5


@dataclass(frozen=True, slots=True)
class MappedTopic:
    """The latest values in some `messages`, of which `refused` gave no reading."""

    snapshot: Snapshot
    messages: int
    refused: int


async def listen(
    settings: Ingest, listen_s: float, is_enough: Callable[[Sequence[BrokerMessage]], bool] = lambda _: False
) -> list[BrokerMessage]:
    """It asks `is_enough` at each pause in the messages. Raises `ProvidersFailed`."""
    assert settings.topic
    heard: list[BrokerMessage] = []
    size_bytes = 0
    async with connected(settings, time.time) as connection:
        # Not as a member of a group, which would take messages away from the others.
        await connection.listen_to(TopicTemplate(settings.topic).unshared_filter)
        until = time.monotonic() + listen_s
        while (left_s := until - time.monotonic()) > 0:
            messages = await connection.waiting(min(left_s, _QUIET_S))
            if not messages and is_enough(heard):
                break
            for message in messages:
                heard.append(message)
                size_bytes += len(message.payload)
                if len(heard) >= MAX_MESSAGES or size_bytes >= MAX_BYTES:
                    return heard
                connection.acknowledge()
            connection.flush()
    return heard


async def map_messages(name: str, provider: Provider, heard: Sequence[BrokerMessage]) -> MappedTopic:
    """As the platform would, but storing nothing. Removals are passed over."""
    assert provider.ingest
    reader, mapper, attributes = TopicReader(name, provider), MessageMapper(provider), (*provider.attributes,)
    rows: dict[str, dict[str, msgspec.Raw]] = {}
    times: dict[str, float] = {}
    warnings: dict[str, None] = {}
    messages, refused = [*filter(None, map(reader.read, heard))], 0
    for message in messages:
        try:
            if len(message.body) > provider.ingest.message_bytes:
                raise BadRequest("a message is larger than ingest.message_size")
            mapped = await mapper.map(message)
        except BadRequest as error:
            refused += 1
            warnings[error.detail] = None
            continue
        refused += bool(mapped.rejected and not mapped.readings)
        warnings |= dict.fromkeys(mapped.warnings.summary())
        for reading in (each for each in mapped.readings if each.values):
            carried = {key: msgspec.Raw(v) for key, v in zip(attributes, reading.values, strict=True) if v}
            rows.setdefault(reading.id, {}).update(carried)
            times[reading.id] = min(reading.stated_at, reading.received_at)
    ids, now = sorted(rows), time.time()
    snapshot = Snapshot(
        Source(name, provider.revision),
        *(now, now, now),
        attributes,
        ids,
        [msgspec.json.encode(rows[each]) for each in ids],
        [times[each] for each in ids],
        warnings=(*warnings,)[:_MAX_WARNINGS],
    )
    return MappedTopic(snapshot, len(messages), refused)
