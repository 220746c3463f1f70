"""The limiter for a provider with no `rate_limit` or `budget`: it stops calls while the provider says 0."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from contextlib import suppress

import msgspec

from acoca.config import Provider
from acoca.domain.clock import Clock
from acoca.domain.errors import Unavailable
from acoca.interfaces.records import Documents
from acoca.resolver.limits.announced import AnnouncedLimits, Heard, heard_in
from acoca.resolver.limits.limiter import KIND, WAIT_LIMITS_S, Purpose, announced_refusal
from acoca.resolver.limits.shared_limiter import STORE_TIMEOUT_S
from acoca.resolver.limits.usage import FORMAT, Usage, decode_usage

_READ_TIMEOUT_S = 0.1
_READ_INTERVAL_S = 1.0


class HeaderLimiter:
    """Counts nothing, and writes to the records only when the provider says that nothing is left.

    It reads them before its first call, and then only if the provider sends such headers. It fails open,
    since the user has set no limit.
    """

    def __init__(self, name: str, provider: Provider, documents: Documents, clock: Clock) -> None:
        self.provider = provider
        self._name = name
        self._documents = documents
        self._clock = clock
        self._announced = AnnouncedLimits()
        self._read_at: float | None = None
        self._announces = False
        self._reading = asyncio.Lock()
        self._writing: asyncio.Task[None] | None = None

    async def admit(self, purpose: Purpose) -> None:
        """Waits for a near reset. Raises `PermitDenied` for a far one."""
        await self._catch_up()
        if wait_s := self.expected_wait_s():
            if wait_s > WAIT_LIMITS_S[purpose]:
                raise announced_refusal(wait_s)
            await asyncio.sleep(wait_s)

    def expected_wait_s(self) -> float:
        return self._current().wait_s(1, self._clock())

    async def left(self) -> int | None:
        await self._catch_up()
        return self._current().left(self._clock())

    def note_reply(self, headers: Mapping[str, str], sent_at: float) -> None:
        if not (heard := heard_in(headers, self.provider, 0, sent_at, self._clock())):
            return
        self._announces = True
        self._current().note(heard)
        if not heard.announcements[0].left and (self._writing is None or self._writing.done()):
            self._writing = asyncio.create_task(self._write(heard))

    async def close(self) -> None:
        if self._writing:
            await asyncio.wait([self._writing])

    def _current(self) -> AnnouncedLimits:
        self._announced.expire(self.provider.revision, self._clock())
        return self._announced

    async def _catch_up(self) -> None:
        async with self._reading:
            if self._read_at is not None and (
                not self._announces or abs(self._clock() - self._read_at) < _READ_INTERVAL_S
            ):
                return
            with suppress(Unavailable, TimeoutError):
                async with asyncio.timeout(_READ_TIMEOUT_S):
                    _, usage = await self._read()
                for name, stored in usage.announced.limits.items():
                    known = self._current().limits.get(name)
                    if not stored.left and (known is None or known.heard_at < stored.heard_at):
                        self._announced.limits[name] = msgspec.structs.replace(stored, number=0)
                        self._announces = True
            self._read_at = self._clock()

    async def _read(self) -> tuple[str | None, Usage]:
        document = await self._documents.get(KIND, self._name)
        usage = decode_usage(document.body) if document else Usage(FORMAT)
        usage.announced.expire(self.provider.revision, self._clock())
        return document.version if document else None, usage

    async def _write(self, heard: Heard) -> None:
        with suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(STORE_TIMEOUT_S):
                while True:
                    version, usage = await self._read()
                    usage.announced.note(heard)
                    if await self._documents.swap(KIND, self._name, version, msgspec.json.encode(usage)):
                        return
