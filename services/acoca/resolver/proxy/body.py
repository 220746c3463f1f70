"""The body of a proxied reply: read ahead or streamed, and without the operator's secrets."""

from __future__ import annotations

import asyncio
import zlib
from contextlib import suppress

from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import OpenReply, Reserve
from acoca.resolver.http.body import CUT_OFF
from acoca.resolver.redaction import Redactor

STEP_BYTES = 256 * 2**10

_ANY_HEADER = 32 + zlib.MAX_WBITS  # gzip's or zlib's


class ProxiedBody:
    """Gives a body in parts of at most `STEP_BYTES`, decompressed if it `inflates`."""

    def __init__(self, reply: OpenReply, redactor: Redactor, *, inflates: bool) -> None:
        self.close = reply.close
        self.has_ended = False
        self.ahead = bytearray()
        self._reply = reply
        self._redactor = redactor
        self._inflater = zlib.decompressobj(_ANY_HEADER) if inflates else None
        self._compressed = b""
        self._may_inflate_more = False
        self._unsettled = b""

    async def read_ahead(self, max_bytes: int, reserve: Reserve, pause_s: float, total_s: float) -> None:
        """Reads into `ahead` until the body ends, exceeds `max_bytes`, pauses or has taken `total_s`."""
        now = asyncio.get_running_loop().time
        with suppress(TimeoutError):
            while not self.has_ended and len(self.ahead) <= max_bytes:
                began_at = now()
                async with asyncio.timeout(min(pause_s, total_s)):
                    self.ahead += await self._next()
                total_s -= now() - began_at
                await reserve(len(self.ahead))  # this wait is the platform's, and is not counted
                if total_s <= 0:
                    return

    async def read(self) -> bytes:
        """What was read ahead comes first. Nothing is lost if this is cancelled."""
        if not self.ahead:
            return b"" if self.has_ended else await self._next()
        part = bytes(self.ahead[:STEP_BYTES])
        del self.ahead[:STEP_BYTES]
        return part

    async def _next(self) -> bytes:
        part = await (self._inflated() if self._inflater else self._reply.read(STEP_BYTES))
        self.has_ended = not part
        masked = self._redactor.mask_bytes(self._unsettled + part)
        settled = len(masked) - (0 if self.has_ended else self._redactor.unsettled_bytes(masked))
        self._unsettled = masked[settled:]
        return masked[:settled]

    async def _inflated(self) -> bytes:
        assert self._inflater
        while True:
            if not self._compressed and not self._may_inflate_more:
                self._compressed = await self._reply.read(STEP_BYTES)
                if not self._compressed:
                    if not self._inflater.eof:
                        raise ProvidersFailed(CUT_OFF)
                    return b""
            if self._inflater.eof:  # gzip may have several members
                self._inflater = zlib.decompressobj(_ANY_HEADER)
            inflater = self._inflater
            try:
                part = inflater.decompress(self._compressed, STEP_BYTES)
            except zlib.error:
                raise ProvidersFailed("the reply's compression is damaged") from None
            self._compressed = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            self._may_inflate_more = len(part) == STEP_BYTES and not inflater.eof
            if part:
                return part
