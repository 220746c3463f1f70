"""Points summed up by bucket."""

from __future__ import annotations

import math

import msgspec

from acoca.interfaces.history import Bucket, Reading

_decode_number = msgspec.json.Decoder(int | float).decode


def summarise(start_ms: int, points: list[Reading]) -> Bucket:
    numbers = [number for point in points if (number := _number(point.value)) is not None]
    least, maximum = min(numbers, default=None), max(numbers, default=None)
    return Bucket(start_ms, len(points), least, maximum, _mean(numbers), points[-1].value)


def _number(value: msgspec.Raw) -> int | float | None:
    try:
        number: int | float = _decode_number(value)
    except msgspec.ValidationError:
        return None
    return number


def _mean(numbers: list[int | float]) -> float | None:
    """None also if the sum is beyond a float."""
    try:
        mean = math.fsum(numbers) / len(numbers)
    except (OverflowError, ZeroDivisionError):
        return None
    return float(min(max(mean, min(numbers)), max(numbers)))  # Rounding must not put it outside its range.
