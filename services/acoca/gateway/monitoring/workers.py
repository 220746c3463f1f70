"""Metrics across worker processes. A scrape reaches any one worker on a port, which collects the others'."""

from __future__ import annotations

import asyncio
import contextlib
import fcntl
import itertools
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import TypeVar

import msgspec

from acoca.gateway.monitoring.health_poll import TIMEOUT_S
from acoca.gateway.monitoring.series import Family

_SUFFIX = ".metrics"
_Told = TypeVar("_Told")


class Workers:
    """The gateway processes that share a port.

    `shared_dir` is private to the processes on one port, or None if this one is alone.
    """

    def __init__(self, shared_dir: Path | None) -> None:
        self.shared_dir = shared_dir
        self.own_series: Callable[[], list[Family]] = list
        self._number = "0"

    @contextlib.asynccontextmanager
    async def joined(self) -> AsyncIterator[Workers]:
        """Take the lowest free number, so that a restarted worker carries on its predecessor's series."""
        async with contextlib.AsyncExitStack() as stack:
            if self.shared_dir:
                for number in itertools.count():
                    lock = stack.enter_context((self.shared_dir / f"{number}.worker").open("ab"))
                    with contextlib.suppress(BlockingIOError):
                        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                self._number = str(number)
                server = await asyncio.start_unix_server(self._tell, self.shared_dir / f"{number}{_SUFFIX}")
                stack.callback(server.close)
            yield self

    async def series(self) -> dict[str, list[Family]]:
        """By worker. One that does not answer is left out."""
        paths = self.shared_dir.glob(f"*{_SUFFIX}") if self.shared_dir else ()
        others = {path.stem: ask(path, list[Family]) for path in paths if path.stem != self._number}
        told = dict(zip(others, await asyncio.gather(*others.values()), strict=True))
        return {self._number: self.own_series(), **{number: each or [] for number, each in told.items()}}

    def _tell(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer):
            writer.write(msgspec.msgpack.encode(self.own_series()))


async def ask(path: Path, shape: type[_Told]) -> _Told | None:
    """What the process at this socket tells, if it does so in time."""
    try:
        async with asyncio.timeout(TIMEOUT_S):
            reader, writer = await asyncio.open_unix_connection(path)
            with contextlib.closing(writer):
                return msgspec.msgpack.decode(await reader.read(), type=shape)
    except (OSError, msgspec.DecodeError):
        return None
