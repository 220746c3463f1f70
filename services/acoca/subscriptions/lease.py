"""Leases, which show which gateways are alive. Each renews one, however many subscriptions it owns."""

from __future__ import annotations

import asyncio
import secrets
import time

from acoca.domain.errors import Unavailable
from acoca.interfaces.records import Documents

RENEW_S = 1.0
LEASE_S = 4.0

_KIND = "gateway-lease"


class Lease:
    """This gateway's lease, and its view of the others'.

    A lease lapses when another gateway has watched it go unrenewed, so clocks need not agree.

    `name` is None while this gateway has none. `confirmed` is set while its last renewal succeeded.
    """

    def __init__(self, documents: Documents) -> None:
        self._documents = documents
        self.name: str | None = None
        self.confirmed = asyncio.Event()
        self._version = ""
        self._turn = asyncio.Lock()
        self._first_seen_at: dict[tuple[str, str], float] = {}

    async def take(self) -> str:
        async with self._turn:
            while self.name is None:
                name = secrets.token_hex(12)
                if version := await self._documents.swap(_KIND, name, None, b""):
                    self.name, self._version = name, version
                    self.confirmed.set()
            return self.name

    async def give_up(self) -> None:
        async with self._turn:
            name, self.name = self.name, None
            self.confirmed.clear()
            # Read afresh: a renewal that was cancelled may have been written all the same.
            while name and (document := await self._documents.get(_KIND, name)):
                await self._documents.delete(_KIND, name, document.version)

    async def keep(self) -> None:
        while True:
            await asyncio.sleep(RENEW_S)
            async with self._turn:
                if self.name:
                    await self._renew(self.name)

    async def living(self) -> set[str]:
        """The leases in force. Those that have lapsed are removed, which is how their holders learn of it."""
        # If the records turn out to be unavailable, nobody could renew, and everyone's time starts again.
        before, self._first_seen_at = self._first_seen_at, {}
        now = time.monotonic()
        seen = {lease: before.get(lease, now) for lease in (await self._documents.versions(_KIND)).items()}
        living = set()
        for (name, version), since in seen.items():
            lapsed = name != self.name and now - since > LEASE_S
            if not (lapsed and await self._documents.delete(_KIND, name, version)):
                living.add(name)
        self._first_seen_at = seen
        return living

    async def _renew(self, name: str) -> None:
        try:
            version = await self._documents.swap(_KIND, name, self._version, b"")
        except Unavailable:
            self.confirmed.clear()
            return
        if version:
            self._version = version
            self.confirmed.set()
        else:
            self.name = None
            self.confirmed.clear()
