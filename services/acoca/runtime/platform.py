"""Runs every role in one process, with direct calls between the services."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from acoca.runtime.http_server import serving_http
from acoca.runtime.listener import address_of, listen
from acoca.runtime.process_context import ProcessContext
from acoca.runtime.reloading import LiveFile
from acoca.runtime.roles import ROLES, build_roles


@asynccontextmanager
async def running_platform(
    file: LiveFile, *, host: str, port: int, data_dir: Path, write_key: str | None = None
) -> AsyncIterator[str]:
    """Give the base URL once queries can be answered. On leaving: fail readiness, drain, then stop."""
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(await listen(file.current.config, host, port))
        process = ProcessContext("all", file, data_dir, stack)
        process.write_key = write_key
        services = await build_roles(process, ROLES, remote={})
        await stack.enter_async_context(serving_http(services["gateway"], listener, process.config))
        with process.in_service():
            yield f"http://{address_of(listener)}"
