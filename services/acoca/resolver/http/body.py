"""Reading and decompression of a reply's body, within the size limit."""

from __future__ import annotations

import zlib

import aiohttp

from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import Reserve

_STEP_BYTES = 128 * 2**10
_GZIP_MAGIC = b"\x1f\x8b"
_TOO_LARGE = "the reply is larger than limits.reply_size"
CUT_OFF = "the reply was cut off"


async def read_body(response: aiohttp.ClientResponse, max_bytes: int, reserve: Reserve | None) -> bytes:
    if (response.content_length or 0) > max_bytes:
        raise ProvidersFailed(_TOO_LARGE)
    start = b""
    while len(start) < len(_GZIP_MAGIC) and (chunk := await response.content.readany()):
        start += chunk
    body = _Body(
        _window_bits(start, response.headers.get("Content-Encoding", "").lower()), max_bytes, reserve
    )
    await body.add(start)
    async for chunk in response.content.iter_any():
        await body.add(chunk)
    return body.whole()


def _window_bits(start: bytes, declared: str) -> int | None:
    """zlib's name for the compression. The bytes decide, since gzip is often declared wrongly."""
    if start.startswith(_GZIP_MAGIC):
        return 16 + zlib.MAX_WBITS
    if declared == "deflate" and len(start) > 1:
        has_zlib_header = start[0] & 0x0F == 8 and int.from_bytes(start[:2]) % 31 == 0
        return zlib.MAX_WBITS if has_zlib_header else -zlib.MAX_WBITS
    if declared in ("br", "zstd", "compress"):
        raise ProvidersFailed(f"the reply is compressed with {declared}, which was not offered")
    return None


class _Body:
    """Gathers a body, and never inflates more than a step past what is reserved, or a byte past the limit."""

    def __init__(self, window_bits: int | None, max_bytes: int, reserve: Reserve | None) -> None:
        self._reserve = reserve
        self._window_bits = window_bits or 0
        self._inflater = zlib.decompressobj(window_bits) if window_bits else None
        self._max_bytes = max_bytes
        self._wire_bytes = 0
        self._data = bytearray()

    async def add(self, chunk: bytes) -> None:
        self._wire_bytes += len(chunk)
        if self._wire_bytes > self._max_bytes:
            raise ProvidersFailed(_TOO_LARGE)
        if self._inflater is None:
            await self._append(chunk)
            return
        is_pending = False
        while chunk or is_pending:
            if self._inflater.eof:  # gzip may have several members
                self._inflater = zlib.decompressobj(self._window_bits)
            step = min(_STEP_BYTES, self._max_bytes - len(self._data) + 1)
            try:
                inflated = self._inflater.decompress(chunk, step)
            except zlib.error:
                raise ProvidersFailed("the reply's compression is damaged") from None
            await self._append(inflated)
            is_pending = len(inflated) == step and not self._inflater.eof  # zlib may hold more output
            chunk = self._inflater.unused_data if self._inflater.eof else self._inflater.unconsumed_tail

    async def _append(self, data: bytes) -> None:
        size = len(self._data) + len(data)
        if size > self._max_bytes:
            raise ProvidersFailed(_TOO_LARGE)
        if self._reserve:
            await self._reserve(size)
        self._data += data

    def whole(self) -> bytes:
        if self._inflater is not None and not self._inflater.eof:
            raise ProvidersFailed(CUT_OFF)
        return bytes(self._data)
