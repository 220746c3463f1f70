"""Times that a feed gives in parts: a date beside an hour, or a time whose name says that it is UTC."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime

from acoca.probe.columns import ItemColumn, nearly_all
from acoca.probe.type_inference import is_time, lacks_offset

_DATE_WORDS = {"date", "day", "datum", "data", "fecha", "dato", "jour", "tag"}
_CLOCK_WORDS = {"time", "hour", "zeit", "uhrzeit", "stunde", "godzina", "hora", "heure", "ora", "tijd", "tid"}
_DATES = {r"\d{4}-\d\d-\d\d": "%Y-%m-%d", r"\d\d?\.\d\d?\.\d{4}": "%d.%m.%Y", r"20\d{6}": "%Y%m%d"}
_CLOCKS = {r"\d\d?:\d\d:\d\d": "%H:%M:%S", r"\d\d?:\d\d": "%H:%M", r"\d{4}": "%H%M", r"\d\d?": "%H"}


def with_whole_times(columns: list[ItemColumn]) -> list[ItemColumn]:
    """The columns, and one more for each date that has an hour beside it. UTC times get their offset."""
    columns = [*columns, *_joined(columns)]
    for column in columns:
        if {"utc", "gmt"}.intersection(column.words) and is_time(column) and _is_all_local(column):
            column.expression = f"{column.path} && join('', [to_string({column.path}), 'Z'])"
            column.cells = {row: f"{cell}Z" for row, cell in column.cells.items()}
            column.time_format = column.time_format and f"{column.time_format}%z"
    return columns


def _is_all_local(column: ItemColumn) -> bool:
    return lacks_offset(column) and all(re.fullmatch(r"[\d/:.T -]+", str(each)) for each in column.values)


def _joined(columns: list[ItemColumn]) -> Iterator[ItemColumn]:
    clocks = {_subject(each, _CLOCK_WORDS): each for each in columns if _format(each, _CLOCK_WORDS, _CLOCKS)}
    for date in columns:
        day_format = _format(date, _DATE_WORDS, _DATES)
        if "start" in date.words:  # of a trip, whose hours may run past 24
            continue
        if not day_format or not (clock := clocks.get(_subject(date, _DATE_WORDS))):
            continue
        time_format = f"{day_format} {_format(clock, _CLOCK_WORDS, _CLOCKS)}"
        cells = {}
        for row, day in date.cells.items():
            try:
                written = f"{str(day).strip()} {clock.cells.get(row)}"
                cells[row] = datetime.strptime(written, time_format).isoformat()
            except ValueError:
                continue
        if nearly_all(len(cells), len(date.cells)):
            expression = f"{date.path} && join(' ', [to_string({date.path}), to_string({clock.path})])"
            keys = (*date.keys[:-1], f"{date.name}_time")
            yield ItemColumn(keys, cells, time_format, expression=expression)


def _subject(column: ItemColumn, kind: set[str]) -> tuple[str, ...]:
    """What a date shares with its hour: `DateObserved` and `HourObserved` share `observed`."""
    return *column.names[:-1], *(word for word in column.words if word not in kind)


def _format(column: ItemColumn, kind: set[str], formats: dict[str, str]) -> str | None:
    texts = [str(each).strip() for each in column.values] if kind.intersection(column.words) else []
    fitting = (formats[shape] for shape in formats if all(re.fullmatch(shape, text) for text in texts))
    return next(fitting, None) if texts else None
