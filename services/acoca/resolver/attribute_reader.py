"""Attribute readers: functions that convert a raw value by its attribute's `type` and `missing` markers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from datetime import tzinfo
from functools import partial
from typing import Any

from acoca.config import Attribute
from acoca.domain.points import to_point
from acoca.domain.projection import projection_for
from acoca.domain.scalars import is_blank, to_boolean, to_integer, to_number, to_text
from acoca.domain.times import format_time, to_time
from acoca.resolver.decimal_marks import NumberParser

Reader = Callable[[Any], Any]
"""Raises `ValueError` for a value that it cannot use."""

_MAX_DAY_COUNT = 100_000


def reader_for(attribute: Attribute, zone: tzinfo | None, number: NumberParser = to_number) -> Reader:
    """Reads a raw value as what an answer shows. One that is absent, blank or `missing` reads as None."""
    projection = projection_for(attribute.crs) if attribute.crs else None
    readers: dict[str | None, Reader] = {
        None: lambda raw: raw,
        "number": number,
        "integer": to_integer if number is to_number else lambda raw: to_integer(number(raw)),
        "boolean": to_boolean,
        "text": to_text,
        "time": lambda raw: format_time(to_time(raw, zone, attribute.format)),
        "point": partial(to_point, order=attribute.order, projection=projection, number=number),
    }
    convert = readers[attribute.type]
    keeps_blank = attribute.type in (None, "text")

    def read(raw: Any) -> Any:
        return None if raw is None or (not keeps_blank and is_blank(raw)) else convert(raw)

    return _without(attribute.missing, read) if attribute.missing else read


def without_day_counts(read: Reader) -> Reader:
    """Refuses a time such as 45376: in 2024 to a spreadsheet, but in 1970 as epoch seconds."""

    def read_unless_day_count(raw: Any) -> Any:
        value = read(raw)
        if value is not None and 0 < (_as_number(raw) or 0) < _MAX_DAY_COUNT:
            raise ValueError("too small for epoch seconds; it may be a spreadsheet's count of days")
        return value

    return read_unless_day_count


def _without(markers: tuple[Any, ...], read: Reader) -> Reader:
    numbers = {_as_number(marker) for marker in markers} - {None}  # -1 and "-1" match, under any type
    converted = []
    for marker in markers:
        with suppress(ValueError):
            converted.append(read(marker))

    def read_unless_missing(raw: Any) -> Any:
        if any(_same(raw, marker) for marker in markers) or (numbers and _as_number(raw) in numbers):
            return None
        value = read(raw)
        return None if any(_same(value, marker) for marker in converted) else value

    return read_unless_missing


def _as_number(raw: object) -> float | None:
    try:
        return to_number(raw)
    except ValueError:
        return None


def _same(one: object, other: object) -> bool:
    return one == other and isinstance(one, bool) == isinstance(other, bool)
