"""The record of a provider's MQTT session, which is also the lease on it: one replica subscribes."""

from __future__ import annotations

import asyncio
import secrets
import time
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import Struct, structs

from acoca.domain.errors import Conflict
from acoca.interfaces.records import Document, Documents
from acoca.resolver.ingest.mqtt.connection import new_client_id

KIND = "mqtt-session"
FORMAT = 1
RENEW_S = 1.0
LEASE_S = 4.0

_WATCH_EVERY_S = 0.5


class SessionRecord(Struct, frozen=True):
    """What the next holder needs to go on where the last one stopped.

    The broker has `topic_filter`, and has sent its retained messages for the mapping of `revision`. What
    it has yet to deliver was published after `caught_up_at`. `arrivals` has the packet id, checksum and
    arrival time of each message that may be both stored and unacknowledged.
    """

    format: int
    client_id: str
    holder: str = ""
    topic_filter: str = ""
    revision: str = ""
    caught_up_at: float = 0.0
    arrivals: tuple[tuple[int, int, float], ...] = ()


class LeaseLost(Exception):
    """Another replica has taken over the session."""


def decode_session(body: bytes) -> SessionRecord:
    """Raises `Conflict` for a later format. A damaged record is replaced, with a new session."""
    try:
        written = msgspec.json.decode(body)
        if written["format"] > FORMAT:
            raise Conflict("the record of its MQTT session is from a later version of acoca")
        return msgspec.convert(written, SessionRecord)
    except (msgspec.MsgspecError, KeyError, TypeError):
        return SessionRecord(FORMAT, new_client_id())


class SessionLease:
    """This replica's claim to one provider's session. Every method may raise `Unavailable`.

    A lease lapses when another replica has watched it go unrenewed, so clocks need not agree. Each write is
    conditional, so a holder that was only slow learns of it before it stores another message.
    """

    def __init__(self, documents: Documents, provider: str) -> None:
        self.record = SessionRecord(FORMAT, new_client_id())
        self._documents = documents
        self._provider = provider
        self._holder = secrets.token_hex(8)
        self._version: str | None = None
        self._renewed_at = 0.0
        self._turn = asyncio.Lock()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._renewed_at >= RENEW_S

    async def acquire(self, on_standby: Callable[[], None]) -> None:
        """Returns once it is the holder. Calls `on_standby` whenever another is seen to be alive."""
        seen: tuple[str, float] | None = None
        while True:
            document = await self._documents.get(KIND, self._provider)
            record = decode_session(document.body) if document else self.record
            if document and (seen is None or seen[0] != document.version):
                if seen:
                    on_standby()
                seen = document.version, time.monotonic()
            is_free = record.holder in ("", self._holder) or not (document and seen)
            if is_free or (seen and time.monotonic() - seen[1] > LEASE_S):
                self._version = document.version if document else None
                if await self._write(structs.replace(record, holder=self._holder)):
                    return
            await asyncio.sleep(_WATCH_EVERY_S)

    async def renew(self, **changes: Any) -> None:
        """Writes the record, with any changes to its fields. Raises `LeaseLost`."""
        async with self._turn:
            while not await self._write(structs.replace(self.record, **changes)):
                # An earlier write that seemed to fail may have been made all the same.
                if (document := await self._own_document()) is None:
                    raise LeaseLost
                self._version = document.version

    async def release(self) -> None:
        """Lets the next holder start at once."""
        while document := await self._own_document():
            record = structs.replace(decode_session(document.body), holder="")
            await self._documents.swap(KIND, self._provider, document.version, msgspec.json.encode(record))

    async def _own_document(self) -> Document | None:
        document = await self._documents.get(KIND, self._provider)
        return document if document and decode_session(document.body).holder == self._holder else None

    async def _write(self, record: SessionRecord) -> bool:
        version = await self._documents.swap(KIND, self._provider, self._version, msgspec.json.encode(record))
        if version:
            self.record, self._version, self._renewed_at = record, version, time.monotonic()
        return bool(version)
