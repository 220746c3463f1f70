"""The connection to one cache site, with its health probe."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from acoca.domain.errors import ConfigError, Unavailable
from acoca.interfaces.memory import SitePlan
from acoca.memory.connection import cancel
from acoca.memory.redis_memory import RedisMemory
from acoca.singleflight import SingleFlight

log = logging.getLogger(__name__)

PROBE_EVERY_S = 0.25
LATE_AFTER_S = 0.25
"""Attempts stop waiting for a site whose probe has taken this long."""
_PROBE_TIMEOUT_S = 0.6
_PROBE_ATTEMPTS = 2
"""A pause of this process can time one out, and must not cost a site its content."""

_Result = TypeVar("_Result")


class SiteConnection:
    """One site's memory and health.

    `epoch` changes whenever the server has lost what it held. `plan` is the one that it stores.
    """

    def __init__(
        self, name: str, url: str, changes_kept: int, on_probed: Callable[[SiteConnection], None]
    ) -> None:
        setting = f"cache.sites.servers.{name}.url"
        try:
            self.memory = RedisMemory(url, changes_kept=changes_kept, setting=setting)
        except ConfigError as error:
            raise ConfigError(error.detail.replace("cache.url", setting)) from None
        self.name = name
        self.up = True
        self.epoch = ""
        self.plan: SitePlan | None = None
        self._late = False
        self._on_probed = on_probed
        self._probes: SingleFlight[str, None] = SingleFlight()
        self._attempts: set[asyncio.Timeout] = set()
        self._calls: set[asyncio.Timeout] = set()

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(PROBE_EVERY_S)
            await self.probe()

    async def aclose(self) -> None:
        if probe := self._probes.get(self.name):
            await cancel(probe)

    async def probe(self) -> None:
        """Bring `up`, `epoch` and `plan` up to date. Callers that overlap share one probe."""
        await self._probes.do(self.name, self._probe)

    async def attempt(self, call: Callable[[RedisMemory], Awaitable[_Result]]) -> _Result | None:
        """None if it fails, or the site is down or late, or turns out so meanwhile."""
        if self.up and not self._late:
            with suppress(Unavailable):
                return await self._abortable(self._attempts, call)
        return None

    async def run(self, call: Callable[[RedisMemory], Awaitable[_Result]]) -> _Result:
        """Raises `Unavailable` as soon as the site is found to be down. `up` then says whether it is."""
        if not self.up:
            raise self._unavailable()
        try:
            return await self._abortable(self._calls, call)
        except Unavailable:
            if self.up:
                await self.probe()
            raise

    async def _abortable(
        self, waits: set[asyncio.Timeout], call: Callable[[RedisMemory], Awaitable[_Result]]
    ) -> _Result:
        try:
            async with asyncio.timeout(None) as wait:
                waits.add(wait)
                try:
                    return await call(self.memory)
                finally:
                    waits.discard(wait)
        except TimeoutError:
            raise self._unavailable() from None

    def _unavailable(self) -> Unavailable:
        return Unavailable(f"The cache site '{self.name}' does not answer.")

    async def _probe(self) -> None:
        alarm = asyncio.get_running_loop().call_later(LATE_AFTER_S, self._note_late)
        try:
            fault = await self._fault()
        finally:
            alarm.cancel()
        if fault and self.up:
            log.warning("The cache site '%s' is down. %s", self.name, fault)
        elif not fault and not self.up:
            log.warning("The cache site '%s' answers again.", self.name)
        self.up, self._late = not fault, False
        if fault:
            _abort(self._attempts)
            _abort(self._calls)
        self._on_probed(self)

    async def _fault(self) -> str | None:
        for _ in range(_PROBE_ATTEMPTS):
            try:
                async with asyncio.timeout(_PROBE_TIMEOUT_S):
                    self.epoch, self.plan = await self.memory.metadata.read(self.plan)
                    return None
            except Unavailable as error:
                fault = error.detail
            except TimeoutError:
                fault = f"It gave no answer in {_PROBE_TIMEOUT_S:g} s."
        return fault

    def _note_late(self) -> None:
        self._late = True
        _abort(self._attempts)


def _abort(waits: set[asyncio.Timeout]) -> None:
    while waits:
        waits.pop().reschedule(0)
