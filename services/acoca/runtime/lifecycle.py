"""A process's lifecycle: start, signals, background loops and shutdown."""

from __future__ import annotations

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable, Collection
from typing import Any

import uvloop

from acoca.runtime.logs import start_logging
from acoca.runtime.options import log_format, log_level

log = logging.getLogger(__name__)

DRAIN_S = 10.0
"""How long the calls under way may take to finish, once a process is told to stop."""

LOOP_RESTART_S = 1.0


def run_until_signal(
    main: Callable[[asyncio.Event], Awaitable[None]],
    signals: Collection[signal.Signals] = (signal.SIGINT, signal.SIGTERM),
) -> None:
    """Run `main(stop)` on uvloop. A signal sets `stop`; Ctrl-C after that cancels `main`."""

    async def run() -> None:
        stop = asyncio.Event()
        task = asyncio.ensure_future(main(stop))

        def on_signal(number: signal.Signals) -> None:
            if stop.is_set() and number is signal.SIGINT:
                task.cancel()
            stop.set()

        for number in signals:
            asyncio.get_running_loop().add_signal_handler(number, on_signal, number)
        await asyncio.wait([task])
        if task.cancelled():
            raise KeyboardInterrupt
        task.result()

    uvloop.run(run())


async def run_forever(name: str, loop: Callable[[], Awaitable[None]]) -> None:
    """Run a background loop until cancelled. If it crashes, log why and start it again."""
    while True:
        try:
            return await loop()
        except Exception:
            log.exception("the background loop of %s crashed, and is started again", name)
        await asyncio.sleep(LOOP_RESTART_S)


async def cancel(task: asyncio.Future[Any]) -> None:
    task.cancel()
    await asyncio.wait([task])


def configure_logging(process_name: str) -> None:
    start_logging(process_name, log_level(), as_json=log_format() == "json")
