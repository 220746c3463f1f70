"""Numbers written with a decimal point or a decimal comma, and perhaps with their digits grouped."""

from __future__ import annotations

import re
from typing import Literal

from acoca.domain.scalars import NUMBER, to_number

DecimalMark = Literal[".", ","]

_MARKS: tuple[DecimalMark, ...] = (".", ",")
_SPACERS = " '\u2019\u00a0\u202f\u2009"
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACERS}])(?:\d{{2,3}}\1){{0,20}}\d{{3}}(?:[{mark}]\d{{1,64}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def to_number_with(raw: object, mark: DecimalMark) -> int | float:
    """Raises `ValueError` for text that is no number when `mark` is the decimal mark."""
    return to_number(_plain(raw, mark) if isinstance(raw, str) else raw)


def marks_of(text: str) -> tuple[DecimalMark, ...]:
    """The decimal marks that the text may have: both for `1,234`, and none if it has neither character."""
    if "." not in text and "," not in text:
        return ()
    return tuple(mark for mark in _MARKS if _plain(text, mark) is not None)


def _plain(text: str, mark: DecimalMark) -> str | None:
    text = text.strip().replace("\u2212", "-")
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return text if NUMBER.fullmatch(text) else None
