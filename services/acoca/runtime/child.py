"""The entry point of a supervised child process.

Its orders come on standard input, and then each reloaded file. The supervisor holds that open for as long as
it lives. The child reports in one line on standard output that it has started, or why it cannot.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import pickle
import shutil
import signal
import socket
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

from acoca.domain.errors import AcocaError, BadRequest

if TYPE_CHECKING:
    from acoca.registry.file import ConfigFile


class ChildSpec(NamedTuple):
    """The configuration travels as a value: a restarted service must not see a file edited meanwhile."""

    file: ConfigFile
    data_dir: Path
    sockets_dir: Path
    http_fd: int | None
    first_start: bool


WORKER = "gateway+query"
"""Stands for a role: a process that has both, so that a hit makes no hop."""

STARTED = b"started"
REFUSED = b"refused"
FAILED = b"failed"


def main(role: str) -> None:
    # A signal may reach the whole process group, but it is the supervisor that stops and reloads services.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Not `sys.stdin`, which the interpreter cannot close at exit while a thread is reading it.
    pipe = os.fdopen(sys.stdin.fileno(), "rb", closefd=False)
    try:
        orders = ChildSpec(*pickle.load(pipe))
    except (EOFError, pickle.UnpicklingError):
        sys.exit(1)  # The supervisor has died already.
    latest = [orders.file]
    threading.Thread(target=_heed_supervisor, args=[pipe, latest, orders.sockets_dir], daemon=True).start()
    try:
        _serve(role, orders, latest)
    except AcocaError as error:
        _report(REFUSED if isinstance(error, BadRequest) else FAILED, error.detail)
        sys.exit(1)


def _serve(role: str, orders: ChildSpec, latest: list[ConfigFile]) -> None:
    from acoca.runtime.lifecycle import configure_logging, run_until_signal
    from acoca.runtime.one_role import serving_role
    from acoca.runtime.reloading import LiveFile
    from acoca.runtime.roles import ROLES

    roles = role.split("+")
    sockets = {name: f"unix:{orders.sockets_dir / name}" for name in ROLES if name != "gateway"}
    endpoint = sockets.get(role) or socket.socket(fileno=orders.http_fd)
    called = {name for each in roles for name in ROLES[each].calls}
    if "gateway" in roles and orders.first_start:  # The platform is announced when its gateway has started.
        called = set(sockets)
    addresses = {name: [sockets[name]] for name in sockets if name in called and name not in roles}
    file = LiveFile(orders.file)

    async def serve(stop: asyncio.Event) -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, lambda: file.replace(latest[0]))
        file.replace(latest[0])
        async with serving_role(
            roles,
            file,
            endpoint,
            orders.data_dir,
            addresses,
            warm_up=orders.first_start,
            shared_dir=orders.sockets_dir,
        ):
            _report(STARTED, "")
            await stop.wait()

    configure_logging(role)
    run_until_signal(serve, [signal.SIGTERM])


def _report(outcome: bytes, detail: str) -> None:
    line = " ".join(detail.splitlines()).encode(errors="replace")
    os.write(sys.stdout.fileno(), b"%s %s\n" % (outcome, line))


def _heed_supervisor(pipe: BinaryIO, latest: list[ConfigFile], sockets_dir: Path) -> None:
    """Pass on its files, and die with it. A thread, so that this works even while the event loop is stuck."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            latest[0] = pickle.load(pipe)
            os.kill(os.getpid(), signal.SIGHUP)
    shutil.rmtree(sockets_dir, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    main(role=sys.argv[-1])
