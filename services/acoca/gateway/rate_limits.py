"""Consumers' rate limits, as token buckets in memory that the gateway processes on one port share."""

from __future__ import annotations

import mmap
import os
import time
from collections.abc import Callable
from functools import lru_cache
from hashlib import sha256
from pathlib import Path

from acoca.domain.errors import TooManyRequests
from acoca.domain.quantities import Rate, format_duration

_SLOTS = 2**16
_TABLE_BYTES = 2 * 8 * _SLOTS
_PROBES = 16
_LONGEST_PERIOD_NS = 2**61


class RateLimits:
    """A token bucket for each consumer.

    A slot holds a bucket's mark and the time at which it will be full again (the GCRA).

    A full bucket needs no slot, so the table never fills with old ones. There is no lock, which a frozen
    process could hold: two processes in the same microsecond may both spend one token.
    """

    def __init__(self, shared_dir: Path | None, clock_ns: Callable[[], int] = time.monotonic_ns) -> None:
        self._clock_ns = clock_ns
        memory = _mapped(shared_dir / "rate-limits") if shared_dir else bytearray(_TABLE_BYTES)
        table = memoryview(memory).cast("q")
        self._marks, self._full_at_ns = table[:_SLOTS], table[_SLOTS:]

    def spend(self, consumer: str, rate: Rate) -> None:
        """Raises `TooManyRequests`, and then nothing is spent."""
        now_ns = self._clock_ns()
        mark, token_ns = _bucket(consumer, rate)
        slot = mark % _SLOTS
        if self._marks[slot] != mark:
            slot = self._find(mark, now_ns)
        full_at_ns = max(self._full_at_ns[slot], now_ns) + token_ns
        if (early_ns := full_at_ns - now_ns - token_ns * rate.amount) > 0:
            raise TooManyRequests(
                f"This consumer's rate_limit ({rate.amount} in {format_duration(rate.period_s)}) is reached.",
                retry_after_s=early_ns / 1e9,
            )
        self._full_at_ns[slot] = full_at_ns

    def _find(self, mark: int, now_ns: int) -> int:
        slots = [(mark + step) % _SLOTS for step in range(_PROBES)]
        for slot in slots:
            if self._marks[slot] == mark:
                return slot
        slot = min(slots, key=lambda each: max(self._full_at_ns[each], now_ns))
        self._marks[slot], self._full_at_ns[slot] = mark, 0
        return slot


@lru_cache(maxsize=4_096)
def _bucket(consumer: str, rate: Rate) -> tuple[int, int]:
    """Its mark, and the time that one token takes. A changed limit is a new, full bucket."""
    mark = int.from_bytes(sha256(ascii((consumer, *rate)).encode()).digest()[:7])
    return mark, int(min(rate.period_s * 1e9, _LONGEST_PERIOD_NS)) // rate.amount


def _mapped(path: Path) -> mmap.mmap:
    with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
        if os.fstat(file.fileno()).st_size < _TABLE_BYTES:
            file.write(bytes(_TABLE_BYTES))  # Real zeros: on a full disk, touching a hole would be fatal.
            file.flush()
        return mmap.mmap(file.fileno(), _TABLE_BYTES)
