"""The bound on all baselines together, which gateways keep in one shared document."""

from __future__ import annotations

from contextlib import suppress

import msgspec
from msgspec import Struct

from acoca.domain.errors import TooManyRequests
from acoca.interfaces.records import Documents
from acoca.subscriptions.model import FORMAT

MAX_TOTAL_BYTES = 64 * 2**20
STEP_BYTES = 16 * 2**10
"""Sizes are rounded down to this, so a small baseline is never refused, and few changes need a write."""

_KIND, _NAME = "subscription-baseline-sizes", "all"
_RETRY_AFTER_S = 60


def counted_bytes(size_bytes: int) -> int:
    return size_bytes - size_bytes % STEP_BYTES


class _Sizes(Struct):
    format: int
    bytes_by_subscription: dict[str, int]


class BaselineSpace:
    """The bytes reserved for each subscription's baseline. In an outage, methods raise `Unavailable`."""

    def __init__(self, documents: Documents) -> None:
        self._documents = documents

    async def holders(self) -> set[str]:
        return set((await self._read())[1])

    async def reserve(self, name: str, size_bytes: int, *, may_shrink: bool = True) -> None:
        """In place of what it had. Raises `TooManyRequests` if that is more, and there is no room."""
        wanted = counted_bytes(size_bytes)
        while True:
            version, sizes = await self._read()
            held = sizes.pop(name, 0)
            if wanted == held or (wanted < held and not may_shrink):
                return
            if wanted > held and sum(sizes.values()) + wanted > MAX_TOTAL_BYTES:
                raise TooManyRequests(
                    f"All subscriptions together watch too many values (over {MAX_TOTAL_BYTES} bytes)."
                    " Narrow subject.entities or condition.attrs, or delete a subscription;"
                    " inactive and expired ones count too.",
                    retry_after_s=_RETRY_AFTER_S,
                )
            body = msgspec.json.encode(_Sizes(FORMAT, sizes | {name: wanted} if wanted else sizes))
            if await self._documents.swap(_KIND, _NAME, version, body):
                return

    async def release(self, name: str) -> None:
        await self.reserve(name, 0)

    async def _read(self) -> tuple[str | None, dict[str, int]]:
        """What is unreadable counts as empty, since each evaluation reserves its size again."""
        if (document := await self._documents.get(_KIND, _NAME)) is None:
            return None, {}
        with suppress(msgspec.DecodeError):
            if (stored := msgspec.json.decode(document.body, type=_Sizes)).format == FORMAT:
                return document.version, stored.bytes_by_subscription
        return document.version, {}
