"""Runs one role in this process (or a worker's two), calling the others over gRPC."""

from __future__ import annotations

import asyncio
import math
import os
import socket
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from acoca.domain.errors import ConfigError
from acoca.loop_lag import LOOP_LAG
from acoca.rpc.security import OPEN, SECRET_VARIABLE, Security
from acoca.runtime.lifecycle import DRAIN_S
from acoca.runtime.options import drain_delay_s
from acoca.runtime.process_context import ProcessContext, Readiness
from acoca.runtime.reloading import LiveFile
from acoca.runtime.roles import ROLES, build_roles

# Read when gRPC loads. By default it writes to standard error whenever a peer leaves.
os.environ.setdefault("GRPC_VERBOSITY", "ERROR")

from acoca.rpc.client import connect
from acoca.rpc.server import serving

AWAIT_AT_START_S = 15.0
"""Bounded, or a peer that stays away would hold up a rollout, and keep new replicas from answering hits."""

_WARM_UP_POLL_S = 0.05


@asynccontextmanager
async def running_role(
    role: str,
    file: LiveFile,
    *,
    host: str,
    port: int,
    data_dir: Path,
    addresses: Mapping[str, Sequence[str]],
    security: Security,
) -> AsyncIterator[str]:
    """Give the role's address once it listens. It starts whether or not its peers are there."""
    from acoca.gateway.loopback import is_loopback
    from acoca.runtime.listener import address_of, listen

    if role != "gateway" and not security.secret and not is_loopback(host):
        raise ConfigError(
            f"listening on {host or 'every address'} without a secret would let anyone call the {role} "
            f"service; give every role the same {SECRET_VARIABLE}, or use --host 127.0.0.1"
        )
    with await listen(file.current.config, host, port) as listener:
        address = address_of(listener)
        if role != "gateway":
            listener.close()  # gRPC binds for itself.
        endpoint = listener if role == "gateway" else address
        async with serving_role([role], file, endpoint, data_dir, addresses, security):
            yield f"http://{address}" if role == "gateway" else address


@asynccontextmanager
async def serving_role(
    roles: Sequence[str],
    file: LiveFile,
    endpoint: socket.socket | str,
    data_dir: Path,
    addresses: Mapping[str, Sequence[str]],
    security: Security = OPEN,
    *,
    warm_up: bool = False,
    shared_dir: Path | None = None,
) -> AsyncIterator[None]:
    """The first of `roles` is served at `endpoint`: the gateway's socket, or another role's gRPC address.

    With `warm_up`, the role is not ready until it is connected to all of `addresses`, and the gateway not
    until all of them are ready too.
    """
    role = roles[0]
    async with AsyncExitStack() as stack:
        process = ProcessContext(role, file, data_dir, stack)
        process.shared_dir = shared_dir
        if shared_dir and role != "gateway":
            stack.callback(await LOOP_LAG.serve(shared_dir, role))
        peers = {
            name: await stack.enter_async_context(connect(name, replicas, process.config, security))
            for name, replicas in addresses.items()
        }
        process.checks += [peer.mismatch for peer in peers.values()]
        process.checks += [
            peers[name].readiness for each in roles for name in ROLES[each].needs if name in peers
        ]
        process.checks += [
            _at_start(peers[name].readiness) for each in roles for name in ROLES[each].awaits if name in peers
        ]
        services = await build_roles(
            process, roles, remote={name: peer.service for name, peer in peers.items()}
        )
        if isinstance(endpoint, str):
            server = serving(
                role, services[role], endpoint, process.config, process.readiness, DRAIN_S, security
            )
            await stack.enter_async_context(server)
        else:
            from acoca.runtime.http_server import serving_http

            await stack.enter_async_context(serving_http(services[role], endpoint, process.config))
        for peer in peers.values() if warm_up else ():
            await peer.connected()
            while role == "gateway" and not await _lacks_records(process) and await peer.readiness():
                await asyncio.sleep(_WARM_UP_POLL_S)
        with process.in_service():
            yield
        if isinstance(endpoint, str) and not shared_dir:  # The HTTP server keeps the delay for itself.
            await asyncio.sleep(drain_delay_s())


def _at_start(check: Readiness) -> Readiness:
    """`check`, until it first passes or `AWAIT_AT_START_S` are over. From then on, it always passes."""
    clock = asyncio.get_running_loop().time
    ends_at = clock() + AWAIT_AT_START_S

    async def check_at_start() -> str | None:
        nonlocal ends_at
        if clock() < ends_at and (reason := await check()):
            return reason
        ends_at = -math.inf
        return None

    return check_at_start


async def _lacks_records(process: ProcessContext) -> bool:
    """Then no peer can be ready either, and waiting for them would hold up the start until records return."""
    return process.registry is not None and await process.registry.readiness() is not None
