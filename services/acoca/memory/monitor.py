"""Watches whether Redis takes writes, and logs the cause when it does not."""

from __future__ import annotations

import asyncio
import logging
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from operator import methodcaller

from acoca.domain.errors import Unavailable
from acoca.memory import layout
from acoca.memory.cluster_router import SlotRouter
from acoca.memory.connection import failing_as_unavailable
from acoca.write_health import WriteHealth

log = logging.getLogger(__name__)

PROBE_EVERY_S = 1.0
_KINDS = _PROBE, _WRITE, _EVICTION = "probe", "write", "eviction"
_PROBE_KEYS = [f"{layout.PREFIX}{{probe{number}}}" for number in range(256)]
"""Never written. There are enough for one to fall on each primary of a large cluster."""


class WriteMonitor:
    """Follows real writes, and probes with a write that changes nothing.

    The probe also takes a process that only reads away from a primary that was demoted.
    """

    def __init__(self, router: SlotRouter, setting: str) -> None:
        self._router = router
        self._setting = setting
        self._health = WriteHealth()
        self._told_of_database = False

    @property
    def degraded(self) -> bool:
        return self._health.failing or self._router.missing_database is not None

    async def run(self) -> None:
        while True:
            await asyncio.sleep(PROBE_EVERY_S)
            with suppress(Unavailable), self._watching(_PROBE):
                for key in self._router.one_for_each_primary(_PROBE_KEYS):
                    await self._router.run(key, methodcaller("set", key, "", xx=True))

    def writing(self) -> AbstractContextManager[None]:
        """Raises `Unavailable` for what redis-py raises."""
        return self._watching(_WRITE)

    def evicting(self) -> AbstractContextManager[None]:
        """As `writing`. An eviction follows each failed write, and its success says nothing of writes."""
        return self._watching(_EVICTION)

    @contextmanager
    def _watching(self, kind: str) -> Iterator[None]:
        try:
            with failing_as_unavailable(self._router.passwords):
                yield
        except Unavailable as error:
            # Less what differs between writes that fail for one reason.
            cause = re.sub(r"acoca:\S+|'[^']*'|\d+", "", error.detail)
            if self._health.failed(kind, cause):
                log.warning("The server in %s takes no writes. %s", self._setting, error.detail)
            raise
        else:
            # What stopped the probe stopped the real writes too.
            ended = _KINDS if self._health.is_failing(kind) and kind == _PROBE else (kind,)
            if self._health.succeeded(*ended):
                log.warning("The server in %s takes writes again.", self._setting)
        finally:
            self._tell_of_database()

    def _tell_of_database(self) -> None:
        if self._router.missing_database and not self._told_of_database:
            self._told_of_database = True
            log.error(
                "%s names %s. Database 0 is used, which other platforms may share; remove the number.",
                *(self._setting, self._router.missing_database),
            )
