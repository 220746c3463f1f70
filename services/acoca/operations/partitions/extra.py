"""What an allocator needs installed. Importing this loads nothing heavy."""

import asyncio

from acoca.config import Cache
from acoca.tensorflow_support import load_tensorflow, missing_tensorflow

_USER = "the allocator 'nimblecache'"


def missing_extra(cache: Cache) -> str | None:
    """One line that says what to install, or None if nothing is missing."""
    return missing_tensorflow(_USER) if _needs_tensorflow(cache) else None


async def load_extra(cache: Cache) -> None:
    """Call it before serving: even from a thread, importing TensorFlow stalls a process for seconds."""
    if _needs_tensorflow(cache):
        await asyncio.to_thread(load_tensorflow, _USER)


def _needs_tensorflow(cache: Cache) -> bool:
    return cache.divided and cache.allocator == "nimblecache"
