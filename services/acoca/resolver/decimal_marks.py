"""Detection of the decimal mark of a CSV column, from all of its cells."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable
from typing import Any

from acoca.domain.decimals import DecimalMark, marks_of, to_number_with
from acoca.domain.scalars import to_number

NumberParser = Callable[[object], int | float]

_ROWS_PER_TURN = 1_000
_SAMPLE_CELLS = 2_000
_AMBIGUOUS = "its comma or point may group digits or mark decimals; set the provider's `decimal`"


def sample_marks(table: list[dict[str, Any]]) -> set[DecimalMark]:
    """The marks that cells near the top of the table show beyond doubt, in any column."""
    rows = table[: max(1, _SAMPLE_CELLS // max(1, len(table[0])))] if table else []
    return _certain_marks(cell for row in rows for cell in row.values())


async def column_parser(
    items: list[Any], find: Callable[[Any], Any], elsewhere: set[DecimalMark]
) -> NumberParser:
    """Reads the column's numbers. A cell such as `1,234` is refused unless other cells show the mark.

    Other columns, whose marks are `elsewhere`, can confirm a decimal mark but not a grouping one: coordinates
    often have points in a table whose other numbers have commas.
    """
    marks: set[DecimalMark] = set()
    for start in range(0, len(items), _ROWS_PER_TURN):
        if start:
            await asyncio.sleep(0)
        marks |= _certain_marks(map(find, items[start : start + _ROWS_PER_TURN]))

    def parse(raw: object) -> int | float:
        possible = marks_of(raw) if isinstance(raw, str) else ()
        if len(possible) < 2:
            return to_number_with(raw, possible[0] if possible else ".")
        if len(marks) == 1:
            return to_number_with(raw, *marks)
        if not marks and len(elsewhere) == 1 and (mark := next(iter(elsewhere))) in str(raw):
            return to_number_with(raw, mark)
        raise ValueError(_AMBIGUOUS)

    return parse


def to_degrees(raw: object) -> int | float:
    """Degrees are under 1,000, so a comma in them is a decimal mark."""
    return to_number(raw.replace(",", ".") if isinstance(raw, str) else raw)


def _certain_marks(cells: Iterable[object]) -> set[DecimalMark]:
    possible = (marks_of(cell) for cell in cells if isinstance(cell, str))
    return {marks[0] for marks in possible if len(marks) == 1}
