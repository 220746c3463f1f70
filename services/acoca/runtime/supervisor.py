"""The supervisor: runs each role as a child process on a private Unix socket, and restarts dead ones."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import pickle
import sys
import tempfile
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from acoca.domain.errors import AcocaError, ConfigError
from acoca.domain.quantities import format_duration
from acoca.registry.file import ConfigFile
from acoca.runtime import child
from acoca.runtime.lifecycle import DRAIN_S, cancel
from acoca.runtime.listener import address_of, listen, shared_out
from acoca.runtime.options import drain_delay_s
from acoca.runtime.process_context import is_unused
from acoca.runtime.reloading import LiveFile
from acoca.runtime.roles import ROLES

log = logging.getLogger(__name__)

START_LIMIT_S = 120.0
STOP_LIMIT_S = DRAIN_S + 5
FIRST_RESTART_S = 0.1
MAX_RESTART_S = 5.0
STABLE_AFTER_S = 10.0
_MAX_TEMP_DIR_BYTES = 70
"""A socket's whole path must fit in about a hundred bytes."""


@contextlib.asynccontextmanager
async def running_split(
    file: LiveFile, *, host: str, port: int, data_dir: Path, workers: int | None = None
) -> AsyncIterator[str]:
    """Give the base URL once every service is ready. If one cannot start, raise its error.

    With `workers`, that many processes each have the gateway and the query service.
    """
    async with contextlib.AsyncExitStack() as stack:
        # Held here, so that connections wait rather than fail while the gateway restarts.
        listener = stack.enter_context(await listen(file.current.config, host, port))
        listeners = [stack.enter_context(each) for each in shared_out(listener, workers or 1)]
        sockets_dir = Path(stack.enter_context(_private_directory()))
        written = file.current.config.cache
        cache_url = None if written.sites else written.url or await _start_cache(stack, data_dir)
        orders = child.ChildSpec(file.current, data_dir, sockets_dir, http_fd=None, first_start=True)
        front_role = child.WORKER if workers else "gateway"
        front = [_Child(front_role, orders._replace(http_fd=each.fileno())) for each in listeners]
        back = [_Child(role, orders) for role in ROLES if role not in front_role.split("+")]
        children = front + back

        def pass_on(loaded: ConfigFile) -> None:
            cache = loaded.config.cache.model_copy(update={"url": cache_url})
            for each in children:
                each.use(replace(loaded, config=loaded.config.model_copy(update={"cache": cache})))

        file.follow(pass_on)
        for each in reversed(back):
            stack.push_async_callback(each.stop)
        stack.push_async_callback(lambda: asyncio.gather(*(each.stop() for each in front)))
        await _start_all(children)
        try:
            yield f"http://{address_of(listeners[0])}"
        finally:
            for each in children:
                await each.stop_restarting()
            for listener in listeners:
                listener.close()


async def _start_all(children: list[_Child]) -> None:
    starts = [asyncio.create_task(each.start()) for each in children]
    try:
        await asyncio.gather(*starts)
    except BaseException:
        # The others may be waiting for the one that failed, and have nothing to drain.
        for start in starts:
            await cancel(start)
        for each in children:
            each.kill()
        raise
    for each in children:
        each.keep_restarting()


def _private_directory() -> tempfile.TemporaryDirectory[str]:
    usual = tempfile.gettempdir()
    # gRPC reads a socket's path as a URI.
    fits = len(os.fsencode(usual)) <= _MAX_TEMP_DIR_BYTES and quote(usual) == usual
    return tempfile.TemporaryDirectory(prefix="acoca-", dir=usual if fits else "/tmp")


async def _start_cache(stack: contextlib.AsyncExitStack, data_dir: Path) -> str:
    """The embedded Valkey is the supervisor's, so that the cache outlasts a restart of the memory service."""
    from acoca.memory.embedded import embedded_valkey

    return await stack.enter_async_context(embedded_valkey(data_dir, is_first_run=is_unused(data_dir)))


class _Child:
    def __init__(self, role: str, orders: child.ChildSpec) -> None:
        self._role = role
        self._orders = orders
        self._process: Process | None = None
        self._restarting: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Return once the service has started, or raise the reason why it has not."""
        self._process = process = await asyncio.create_subprocess_exec(
            *[sys.executable, "-P", "-m", child.__name__, "--role", self._role],
            stdin=PIPE,
            stdout=PIPE,
            pass_fds=[] if self._orders.http_fd is None else [self._orders.http_fd],
        )
        assert process.stdin and process.stdout
        process.stdin.write(pickle.dumps(tuple(self._orders)))
        self._orders = self._orders._replace(first_start=False)
        try:
            async with asyncio.timeout(START_LIMIT_S):
                outcome, _, detail = (await process.stdout.readline()).strip().partition(b" ")
        except TimeoutError:
            raise AcocaError(
                f"the {self._role} service did not start in {format_duration(START_LIMIT_S)}"
            ) from None
        if outcome != child.STARTED:
            kind = ConfigError if outcome == child.REFUSED else AcocaError
            raise kind(detail.decode() or f"the {self._role} service exited while starting")

    def use(self, file: ConfigFile) -> None:
        """For the running process, and for any that is started after it."""
        self._orders = self._orders._replace(file=file)
        if self._process and self._process.stdin and not self._process.stdin.is_closing():
            self._process.stdin.write(pickle.dumps(file))

    def keep_restarting(self) -> None:
        self._restarting = asyncio.create_task(self._restart_on_exit())

    async def stop_restarting(self) -> None:
        if self._restarting:
            await cancel(self._restarting)

    def kill(self) -> None:
        if self._process and self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()

    async def stop(self) -> None:
        if not self._process:
            return
        try:
            with contextlib.suppress(ProcessLookupError):
                self._process.terminate()
            async with asyncio.timeout(STOP_LIMIT_S + drain_delay_s()):
                await self._process.wait()
        except TimeoutError:
            log.warning("the %s service did not stop in %g s, and is killed", self._role, STOP_LIMIT_S)
        finally:
            self.kill()
            await self._reap()

    async def _reap(self) -> int:
        assert self._process and self._process.stdin
        status = await self._process.wait()
        self._process.stdin.close()
        return status

    async def _restart_on_exit(self) -> None:
        pause_s = FIRST_RESTART_S
        while True:
            started_at = time.monotonic()
            status = await self._reap()
            if time.monotonic() - started_at > STABLE_AFTER_S:
                pause_s = FIRST_RESTART_S
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, MAX_RESTART_S)
            log.warning("the %s service exited with status %d, and is started again", self._role, status)
            try:
                await self.start()
            except (AcocaError, OSError) as error:
                log.error("%s", error)
                self.kill()
