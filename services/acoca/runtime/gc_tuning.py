"""Garbage collector tuning: a full collection runs only when memory has grown.

Python runs one whenever enough objects have been made. A large feed makes them by the hundred thousand at
every refresh, none of them garbage, and each collection would hold up all queries for a tenth of a second.
"""

from __future__ import annotations

import asyncio
import gc
import sys
from collections import deque

_YOUNG_OBJECTS = 5_000
_YOUNG_COLLECTIONS = 5
_NEVER = 2**30
_LOOK_EVERY_S = 1.0
_LOOKS = 10
_GROWTH = 1.1
_THREAD_TURN_S = 0.001


class Growth:
    """Goes by the least of the last few counts, which leaves out what a refresh holds for a moment."""

    def __init__(self, blocks: int) -> None:
        self._settled = blocks
        self._recent: deque[int] = deque(maxlen=_LOOKS)

    def calls_for_collection(self, blocks: int) -> bool:
        self._recent.append(blocks)
        if len(self._recent) < _LOOKS:
            return False
        self._settled = min(self._settled, max(self._recent))
        return min(self._recent) > _GROWTH * self._settled


async def collect_on_growth() -> None:
    thresholds, turn_s = gc.get_threshold(), sys.getswitchinterval()
    gc.freeze()  # What start-up allocated stays for good.
    gc.set_threshold(_YOUNG_OBJECTS, _YOUNG_COLLECTIONS, _NEVER)
    sys.setswitchinterval(_THREAD_TURN_S)  # The loop waits this long for a busy thread, at every system call.
    try:
        growth = Growth(sys.getallocatedblocks())
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            if growth.calls_for_collection(sys.getallocatedblocks()):
                gc.collect()
                growth = Growth(sys.getallocatedblocks())
    finally:
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(turn_s)
