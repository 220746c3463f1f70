"""Durations, sizes and rates as people write them."""

import math
import re
from typing import NamedTuple

from acoca.domain.money import to_micros

_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(ms|s|m|h|d)?\s*")
_SPOKEN_UNITS = (("min", "s", 1, 60, 60), ("h", "min", 60, 60, 48), ("d", "h", 3600, 24, math.inf))
_BYTES = {"": 1, "b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_SIZE = re.compile(r"\s*(\d+)\s*([a-z]*)\s*")


def parse_duration_s(written: object) -> float:
    if isinstance(written, int | float) and not isinstance(written, bool):
        if 0 <= written < math.inf:
            return float(written)
    elif isinstance(written, str) and (match := _DURATION.fullmatch(written)):
        return float(match[1]) * _SECONDS[match[2] or "s"]
    raise ValueError(f"{written!r} is not a duration; write 250ms, 30s, 5m, 12h, 1d or a number of seconds")


def format_duration(seconds: float) -> str:
    """As people say it: 250 ms, 2.5 s, 45 s, 5 min 50 s, 2 h 5 min, 3 d. The console's rule is the same."""
    if not math.isfinite(seconds):
        return "an unlimited time"
    if seconds < 0:
        return f"-{format_duration(-seconds)}".replace("-0 s", "0 s")
    if seconds < 0.9995:
        milliseconds = round(seconds * 1000, 2 if seconds < 0.001 else 1 if seconds < 0.01 else 0)
        return f"{milliseconds:g} ms" if milliseconds else "0 s"
    if seconds < 59.5:
        return f"{round(seconds, 1 if seconds < 10 else 0):g} s"
    for large, small, small_s, per_large, most in _SPOKEN_UNITS:
        whole, rest = divmod(round(seconds / small_s), per_large)
        if whole < most:
            return f"{whole:,} {large} {rest} {small}" if rest else f"{whole:,} {large}"
    raise AssertionError("days have no upper limit")


def parse_size_bytes(written: object) -> int:
    match = _SIZE.fullmatch(str(written).lower())
    if not match or match[2] not in _BYTES:
        raise ValueError(f"{written!r} is not a size; write 64KiB, 32MiB or a number of bytes")
    return int(match[1]) * _BYTES[match[2]]


class Rate(NamedTuple):
    """So many calls, or so many micros of money, in every `period_s`."""

    amount: int
    period_s: float

    @property
    def per_s(self) -> float:
        return self.amount / self.period_s


def parse_call_rate(written: object) -> Rate:
    calls, period_s = _split_rate(written, "10/s or 500/15m")
    if not (calls.isascii() and calls.isdigit() and int(calls) > 0):
        raise ValueError(f"{written!r} must allow a whole number of calls; write one such as 10/s or 1/5m")
    return Rate(int(calls), period_s)


def parse_money_rate(written: object) -> Rate:
    amount, period_s = _split_rate(written, "50/1d or 0.25/h")
    return Rate(to_micros(amount), period_s)


def _split_rate(written: object, examples: str) -> tuple[str, float]:
    amount, _, period = (part.strip() for part in str(written).partition("/"))
    period = f"1{period}" if period in _SECONDS else period
    if not _DURATION.fullmatch(period) or not (period_s := parse_duration_s(period)):
        raise ValueError(f"{written!r} is not a rate; write one such as {examples}")
    return amount, period_s
