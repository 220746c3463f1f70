"""Maps a pushed message to readings, with the formats and paths of a polled reply."""

from __future__ import annotations

import asyncio
from typing import Any

import msgspec
from msgspec import Struct

from acoca.config import Provider
from acoca.domain.errors import BadRequest, ProvidersFailed
from acoca.domain.freshness import UNKNOWN_TIME
from acoca.domain.scalars import is_blank, to_boolean, to_id
from acoca.domain.times import to_time
from acoca.interfaces.ingest import IngestMessage
from acoca.resolver.formats import format_for
from acoca.resolver.mapper import MappedField, Mapper
from acoca.resolver.mapping_warnings import MappingWarnings
from acoca.resolver.paths import ABSENT, Path
from acoca.resolver.reading_times import CLOCK_SKEW_S

MAX_DEPTH = 64

_encode = msgspec.json.Encoder().encode


class PushedReading(Struct, frozen=True, gc=False):
    """What one item says of one entity: JSON for each attribute, empty if it is not carried.

    With no `values`, the entity is to be removed. With `sent_after`, its age runs from then.
    """

    id: str
    values: tuple[bytes, ...]
    stated_at: float
    received_at: float
    sent_after: float | None = None

    @property
    def has_own_time(self) -> bool:
        return self.stated_at != self.received_at


class MappedMessage(Struct):
    """A message's readings. `rejected` counts the items that gave none, and `warnings` says why.

    If it `lacks_times`, the provider has a path for the time, and for some reading that found none.
    """

    readings: list[PushedReading]
    warnings: MappingWarnings
    rejected: int = 0
    lacks_times: bool = False


class _Unusable(Exception):
    """An item gives no reading. The arguments are those of a mapping warning."""


class MessageMapper:
    """One pushed provider's mapping, compiled."""

    def __init__(self, provider: Provider) -> None:
        assert provider.ingest
        self._format = format_for(provider)
        self._is_csv = provider.format == "csv"
        self._mapper = mapper = Mapper(provider)
        self._removed = mapper.in_item(provider.ingest.removed) if provider.ingest.removed else None
        self._from_topic = frozenset(provider.ingest.topic_names) - {"id"}
        self._bindable = self._from_topic if provider.entity else self._from_topic | {"id"}

    async def map(self, message: IngestMessage) -> MappedMessage:
        """Raises `BadRequest` if it is not the expected document."""
        mapped, mapper = MappedMessage([], MappingWarnings()), self._mapper
        if not self._bindable.issuperset(message.bound):
            unknown = min(message.bound.keys() - self._bindable)
            raise BadRequest(f"{unknown[:100]!r} is neither the id of a list's entity nor a name in `topic`")
        if message.removes:
            if not (entity := message.bound.get("id") or mapper.entity):
                raise BadRequest("a removal needs the `id` of an entity")
            stated_at = UNKNOWN_TIME if message.is_retained else message.received_at
            mapped.readings.append(PushedReading(entity, (), stated_at, message.received_at))
            return mapped
        try:
            document, warnings = await self._format.decode(message.body, message.content_type)
            items, _ = await mapper.items.find(document, mapped.warnings)
            fields = await mapper.fields_for(document, items)
            default_at = self._message_time(document, message)
        except ProvidersFailed as error:
            raise BadRequest(error.detail.replace("the reply", "the message")) from None
        except _Unusable as error:
            raise BadRequest("`{}`: {}".format(*error.args)) from None
        if self._is_csv and not items and b"\n" not in message.body and b"\r" not in message.body:
            raise BadRequest(  # `curl -d @FILE` joins the lines, and a 200 would lose every reading
                "the message is one line, which is read as the header, so it has no rows; "
                "send a file with curl's --data-binary, as -d drops line breaks"
            )
        for warning in warnings:
            mapped.warnings.note(*warning)
        for count, item in enumerate(items, 1):
            try:
                mapped.readings.append(self._reading(item, fields, default_at, message, mapped.warnings))
            except _Unusable as error:
                mapped.rejected += 1
                mapped.warnings.note(*error.args)
            if count % mapper.rows_per_turn == 0:
                await asyncio.sleep(0)
        if (mapper.observed_at or mapper.published_at) and default_at == message.received_at:
            mapped.lacks_times = any(each.values and not each.has_own_time for each in mapped.readings)
        return mapped

    def _message_time(self, document: Any, message: IngestMessage) -> float:
        mapper, stated_at = self._mapper, None
        if mapper.document_observed_at and (mapper.has_items or isinstance(document, list)):
            stated_at = self._time(mapper.document_observed_at, "observed_at", document, message, None)
        if stated_at is None and mapper.published_at:
            stated_at = self._time(mapper.published_at, "published_at", document, message, None)
        if stated_at is None:
            return UNKNOWN_TIME if message.is_retained else message.received_at
        return stated_at

    def _time(
        self, path: Path, key: str, value: Any, message: IngestMessage, entity: str | None
    ) -> float | None:
        if is_blank(raw := path.find_or_none(value)):
            return None
        try:
            at = to_time(raw, self._mapper.zone, self._mapper.time_formats[key]).timestamp()
        except ValueError as error:
            raise _Unusable(key, str(error), entity) from None
        if at > message.received_at + CLOCK_SKEW_S:  # it would keep out every reading until then
            raise _Unusable(key, "over a minute in the future; check the clock and `timezone`", entity)
        return max(at, UNKNOWN_TIME)

    def _reading(
        self,
        item: Any,
        fields: list[MappedField],
        default_at: float,
        message: IngestMessage,
        warnings: MappingWarnings,
    ) -> PushedReading:
        mapper, bound = self._mapper, message.bound
        entity = self._entity(item, bound)
        path = mapper.observed_at
        own_at = self._time(path, "observed_at", item, message, entity) if path else None
        stated_at = default_at if own_at is None else own_at
        if self._removed and _is_true(self._removed.find_or_none(item)):
            return PushedReading(entity, (), stated_at, message.received_at)
        values, carries_any = [], len(self._from_topic) == len(fields)
        for name, find, read in fields:
            encoded = b""
            try:
                if (raw := bound[name] if name in bound else find(item)) is not ABSENT:
                    encoded = _json(read(raw))
                    carries_any = carries_any or name not in bound
            except ValueError as error:  # the value that is held stays, and goes on ageing
                warnings.note(name, str(error), entity)
            values.append(encoded)
        if not (carries_any and any(values)):
            raise _Unusable("attributes", "the item has a usable value for none", entity)
        mapper.warn_of_totals(entity, warnings)
        sent_after = message.sent_after if stated_at == message.received_at else None
        return PushedReading(entity, tuple(values), stated_at, message.received_at, sent_after)

    def _entity(self, item: Any, bound: dict[str, str]) -> str:
        mapper = self._mapper
        try:
            return mapper.entity or to_id(bound.get("id") or (mapper.id.find(item) if mapper.id else None))
        except ValueError:
            raise _Unusable("id", "absent or unusable, so the item is left out") from None


def _is_true(raw: Any) -> bool:
    try:
        return raw is not None and to_boolean(raw)
    except ValueError:
        return False


def _json(value: Any) -> bytes:
    """What is stored is decoded at every start, so it must be sure to decode."""
    if isinstance(value, dict | list) and _is_deeper(value, MAX_DEPTH):
        raise ValueError(f"nested over {MAX_DEPTH} levels deep")
    try:
        encoded = _encode(value)
        if len(encoded) > 18:  # an integer may be too long to read back
            msgspec.json.decode(encoded)
    except (ValueError, msgspec.MsgspecError):
        raise ValueError("not valid Unicode, or too large a number") from None
    return encoded


def _is_deeper(value: Any, levels: int) -> bool:
    members = value.values() if isinstance(value, dict) else value
    return not levels or any(
        _is_deeper(each, levels - 1) for each in members if isinstance(each, dict | list)
    )
