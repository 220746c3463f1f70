"""The GTFS-Realtime format: a `FeedMessage`, under the field names of its `.proto`."""

from __future__ import annotations

import asyncio
import math
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError, Message

from acoca.config import Provider
from acoca.domain.errors import ProvidersFailed
from acoca.resolver.formats.base import Decoded

_BYTES_PER_TURN = 8 * 2**10


class GtfsRealtimeFormat:
    """The `Format` of GTFS-Realtime replies. Unset fields and an agency's extensions are left out."""

    accept = "application/x-protobuf, application/protobuf, application/octet-stream;q=0.9, */*;q=0.5"

    def configured(self, provider: Provider) -> GtfsRealtimeFormat:
        return self

    async def decode(self, body: bytes, content_type: str) -> Decoded:
        feed = parse_feed(body)
        if feed.header.incrementality == feed.header.DIFFERENTIAL:
            raise ProvidersFailed("the feed is DIFFERENTIAL, so a reply is not the whole list")
        entities = []
        converted_bytes = 0
        for entity in feed.entity:
            if not entity.is_deleted:
                entities.append(_to_object(entity))
            if (converted_bytes := converted_bytes + entity.ByteSize() + 8) > _BYTES_PER_TURN:
                converted_bytes = 0
                await asyncio.sleep(0)
        return Decoded({"header": _to_object(feed.header), "entity": entities})


def parse_feed(body: bytes) -> Any:
    """Raises `ProvidersFailed` unless the body is a `FeedMessage` with its header."""
    from google.transit.gtfs_realtime_pb2 import FeedMessage  # loaded only where a feed needs it

    try:
        feed = FeedMessage.FromString(body)
        if feed.header.HasField("gtfs_realtime_version"):
            return feed
    except DecodeError:
        pass
    if not body:
        raise ProvidersFailed("the reply is empty")
    if body[:200].removeprefix(b"\xef\xbb\xbf").lstrip()[:1] in (b"<", b"{", b"["):
        raise ProvidersFailed("the reply is HTML, XML or JSON, not GTFS-Realtime")
    raise ProvidersFailed("the reply is cut off, or not GTFS-Realtime")


def _to_object(message: Message) -> dict[str, Any]:
    # Not json_format.MessageToDict, which writes 64-bit times as strings.
    return {
        field.name: [_to_value(field, each) for each in value]
        if field.is_repeated
        else _to_value(field, value)
        for field, value in message.ListFields()
        if not field.is_extension
    }


def _to_value(field: Any, value: Any) -> Any:
    kind = field.type
    if kind == FieldDescriptor.TYPE_MESSAGE:
        return _to_object(value)
    if kind == FieldDescriptor.TYPE_ENUM:
        return field.enum_type.values_by_number[value].name
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        # The shortest decimal for the 32 bits: 40.7, not 40.70000076293945.
        return float(str(np.float32(value))) if kind == FieldDescriptor.TYPE_FLOAT else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value
