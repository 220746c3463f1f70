"""Event-loop lag: how long a callback that is due waits for its turn."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
from bisect import bisect_left
from collections.abc import Callable
from pathlib import Path

import msgspec

BOUNDS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.15, 0.5, 1.0, 5.0)
SOCKET_SUFFIX = ".lag"

_SAMPLE_EVERY_S = 0.05
_LOGGED_FROM_S = 1.0
_LOGGED_EVERY_S = 60.0

log = logging.getLogger(__name__)


class LoopLag:
    """A histogram of how late a timer fires. `counts` has a bin for each bound, and one beyond them."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS_S) + 1)
        self.sum_s = 0.0
        self._logged_at = -math.inf

    async def run(self) -> None:
        now = asyncio.get_running_loop().time
        while True:
            due_at = now() + _SAMPLE_EVERY_S
            await asyncio.sleep(_SAMPLE_EVERY_S)
            self.observe(max(0.0, now() - due_at), due_at)

    async def serve(self, shared_dir: Path, role: str) -> Callable[[], None]:
        """Tell the counts and their sum to whoever connects, until the result is called."""

        def tell(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with contextlib.closing(writer):
                writer.write(msgspec.msgpack.encode((self.counts, self.sum_s)))

        return (await asyncio.start_unix_server(tell, shared_dir / f"{role}{SOCKET_SUFFIX}")).close

    def observe(self, lag_s: float, at: float) -> None:
        self.counts[bisect_left(BOUNDS_S, lag_s)] += 1
        self.sum_s += lag_s
        # A role that runs on its own has no gateway to tell, so the log is where it shows.
        if lag_s >= _LOGGED_FROM_S and at >= self._logged_at + _LOGGED_EVERY_S:
            self._logged_at = at
            log.warning("the event loop was held up for %.1f s", lag_s)


LOOP_LAG = LoopLag()
"""This process's."""
