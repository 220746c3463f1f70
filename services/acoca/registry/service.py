"""The registry service: keeps a process's configuration in step with the file and the records."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Callable

from msgspec import structs

from acoca.config import LiveConfig
from acoca.config.platform import digest_of
from acoca.domain.errors import ConfigError, Conflict, Unavailable
from acoca.interfaces.records import REGISTRY_KIND, Documents
from acoca.interfaces.registry import NOUNS, Admission, Kind, RegistryEntry, Stored
from acoca.registry.entries import change_from
from acoca.registry.file import ConfigFile
from acoca.registry.overlay import Overlay, decode, encode
from acoca.registry.state import RegistryState

log = logging.getLogger(__name__)

KIND, NAME = REGISTRY_KIND, "overlay"
POLL_S = 0.25
MAX_OVERLAY_BYTES = 4 * 2**20

_READ_LIMIT_S = 5.0
_MAX_ATTEMPTS = 100
_KEY_BYTES = 32
_UNREAD = "the registry has not been read from the records yet"


class RegistryService:
    """The `Registry`: polls the overlay in the records, and writes to it by compare-and-swap.

    If it `reports`, it logs the changes that the file conflicts with. Reads take a lock and are not
    coalesced: one that began before a write would miss it.
    """

    def __init__(self, file: ConfigFile, config: LiveConfig, documents: Documents, *, reports: bool) -> None:
        self._config = config
        self._documents = documents
        self._reports = reports
        self._state = RegistryState(file, Overlay())
        self._version: str | None = None
        self._loaded = False
        self._turn = asyncio.Lock()  # A slow read must not undo a later write.
        config.catch_up = self._catch_up

    async def start(self) -> None:
        """Raises `ConfigError` if the stored changes are of no format known here."""
        with contextlib.suppress(Unavailable):
            await self.refresh()

    async def run(self) -> None:
        trouble = None
        while True:
            await asyncio.sleep(POLL_S)
            try:
                await self.refresh()
                trouble = None
            except (Unavailable, ConfigError) as error:
                if type(error) is not trouble:
                    log.warning("the configuration in force stays as it is: %s", error.detail)
                trouble = type(error)

    async def readiness(self) -> str | None:
        return None if self._loaded else _UNREAD

    async def refresh(self) -> None:
        async with self._turn:
            await self._read()

    def use_file(self, file: ConfigFile) -> None:
        old = self._state
        if file is not old.file:
            self._adopt(RegistryState(file, old.overlay))
            for change in old.overlay.changes if self._reports else ():
                kind, name = change.kind, change.name
                if file.shown[kind].get(name) not in (None, old.file.shown[kind].get(name)):
                    log.warning("the file's %s %r is overridden through the API", NOUNS[kind], name)

    def admission(self) -> Admission:
        if not self._loaded:
            return "nobody"
        return "keys" if self._state.needs_keys else "configured"

    def entries(self, kind: Kind) -> list[RegistryEntry]:
        return list(self._state.entries(kind).values())

    def entry(self, kind: Kind, name: str) -> RegistryEntry:
        return self._state.entry(kind, name)

    async def store(self, kind: Kind, name: str | None, body: str) -> Stored:
        asked = change_from(kind, name, body)
        created = False
        key: str | None = None

        def storing(state: RegistryState) -> RegistryState:
            nonlocal created, key
            created, key, change = asked.name not in state.entries(kind), None, asked
            if name is None and not created:
                raise Conflict(f"The {NOUNS[kind]} {asked.name!r} exists already. PUT replaces it.")
            if kind == "consumers" and not asked.key_sha256:
                earlier = state.overlay.find(kind, asked.name)
                digest = earlier and earlier.key_sha256
                if created or not (digest or asked.name in state.file.config.consumers):
                    key = secrets.token_urlsafe(_KEY_BYTES)
                change = structs.replace(asked, key_sha256=digest_of(key).hex() if key else digest)
            return state.storing(change)

        state = await self._write(storing)
        return Stored(state.entry(kind, asked.name), created, key)

    async def remove(self, kind: Kind, name: str) -> None:
        await self._write(lambda state: state.removing(kind, name))

    async def restore(self, kind: Kind, name: str | None) -> None:
        await self._write(lambda state: state.restoring(kind, name))

    async def purge(self, provider: str, bound: tuple[str, ...] | None) -> None:
        await self._write(lambda state: state.purging(provider, bound, time.time()))
        await asyncio.sleep(2 * POLL_S)  # The next query may go to another gateway, which only polls.

    async def _write(self, changing: Callable[[RegistryState], RegistryState]) -> RegistryState:
        async with self._turn:
            for _attempt in range(_MAX_ATTEMPTS):
                await self._read_or_refuse()
                state = changing(self._state)
                body = encode(state.overlay)
                if len(body) > MAX_OVERLAY_BYTES:
                    raise Conflict(f"The registry is full: it holds {MAX_OVERLAY_BYTES} bytes of changes.")
                if version := await self._documents.swap(KIND, NAME, self._version, body):
                    self._version = version
                    # The file may have been reloaded during the write.
                    same_file = state.file is self._state.file
                    self._adopt(state if same_file else self._state.under(state.overlay))
                    return state
        raise Unavailable("Too many others are changing the registry at once.", retry_after_s=1)

    async def _catch_up(self, serial: int) -> None:
        async with self._turn:
            if self._config.serial < serial:
                await self._read_or_refuse()
        if self._config.serial < serial:
            raise Unavailable(
                "A service cannot see the registry's latest change. Do all of them have the same records?"
            )

    async def _read_or_refuse(self) -> None:
        try:
            await self._read()
        except ConfigError as error:
            raise Unavailable(error.detail) from None

    async def _read(self) -> None:
        try:
            async with asyncio.timeout(_READ_LIMIT_S):
                if self._loaded and (await self._documents.versions(KIND)).get(NAME) == self._version:
                    return
                document = await self._documents.get(KIND, NAME)
        except TimeoutError:
            raise Unavailable("The records do not answer.") from None
        state = self._state.under(decode(document.body) if document else Overlay())
        self._version, self._loaded = document.version if document else None, True
        self._adopt(state)

    def _adopt(self, state: RegistryState) -> None:
        for (kind, name), reason in state.conflicts.items():
            if self._reports and (kind, name) not in self._state.conflicts:
                log.warning("the API's change to the %s %r is set aside: %s", NOUNS[kind], name, reason)
        self._state = state
        self._config.serial = state.overlay.serial
        self._config.purges = state.overlay.purges
        self._config.replace(state.config)
