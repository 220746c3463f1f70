"""Detection of local ways to write times and numbers, so that the rest of the probe sees usual ones."""

from __future__ import annotations

import re
from datetime import datetime

from acoca.domain.decimals import to_number_with
from acoca.probe.columns import ItemColumn, nearly_all, readable

_DATED = re.compile(r"(\d{1,4}[-./]\d\d?[-./]\d{2,4}\D{1,3}|\d{8} )\d\d?:\d\d")
_ISO = re.compile(r"\d{4}[-/](?!.* [AaPp][Mm]$)")
_DATES = ("%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%Y.%m.%d", "%Y%m%d")
_CLOCKS = ("%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "%H:%M:%S%z", "%H:%M:%S %z")
_FORMATS = [f"{date}{gap}{clock}" for date in _DATES for gap in (" ", ", ", " - ", "T") for clock in _CLOCKS]
_FORMATS += ["%Y%m%d%H%M%S", "%Y-%m-%d %I:%M %p", "%Y-%m-%d %I:%M:%S %p"]
_COMPACT = re.compile(r"20\d{12}")
_TIME_NAME = re.compile("time|date|stamp|zeit|utc")
_DECIMAL_COMMA = re.compile(r"-?(\d+,(\d\d?|\d{4,})|0,\d+|\d{1,3}(\.\d{3})+,\d+)")
_DECIMAL_POINT = re.compile(r"-?\d+\.(\d\d?|\d{4,})")


def read_formatted_times(columns: list[ItemColumn]) -> None:
    """Rewrites a column as ISO 8601 if exactly one format reads it, and gives it a doubt if several do."""
    for column in columns:
        texts = [each.strip() for each in column.values if isinstance(each, str)]
        dated = [text for text in texts if _DATED.match(text) and not _ISO.match(text)]
        if _TIME_NAME.search(column.squashed):
            dated += filter(_COMPACT.fullmatch, texts)
        if not nearly_all(len(dated), len(column.cells)):
            continue
        fitting = [each for each in _FORMATS if _iso(dated[0], each) and all(_iso(t, each) for t in dated)]
        if len(fitting) == 1:
            column.time_format = fitting[0]
            column.cells = {row: _iso(str(cell), fitting[0]) or cell for row, cell in column.cells.items()}
        else:
            choice = f" It may be {' or '.join(fitting)}." if fitting else ""
            column.doubt = f"this stays text, and dates no reading, until it has a `format`.{choice}"


def _iso(text: str, time_format: str) -> str | None:
    try:
        return datetime.strptime(text.strip(), time_format).isoformat()
    except ValueError:
        return None


def read_decimal_commas(columns: list[ItemColumn]) -> bool:
    """Rewrites the numbers if a comma is plainly the feed's only decimal mark, and says whether it is."""

    def count(pattern: re.Pattern[str], column: ItemColumn) -> int:
        return sum(isinstance(each, str) and bool(pattern.fullmatch(each.strip())) for each in column.values)

    def numbers(values: list[object]) -> list[object]:
        return readable(values, lambda value: to_number_with(value, ","))

    with_commas = [
        each
        for each in columns
        if count(_DECIMAL_COMMA, each) and nearly_all(len(numbers(each.values)), len(each.cells))
    ]
    if any(count(_DECIMAL_POINT, each) for each in columns):
        for column in with_commas:
            column.doubt = "this may have decimal commas, but other values have points, so it stays text."
        return False
    for column in columns if with_commas else ():
        for row, cell in column.cells.items():
            if isinstance(cell, str) and re.search("[.,]", cell) and (read := numbers([cell])):
                column.cells[row] = read[0]
    return bool(with_commas)
