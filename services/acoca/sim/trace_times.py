"""Parsing of the time formats that a trace may use."""

from __future__ import annotations

import re
from datetime import UTC, datetime

from acoca.domain.times import to_time

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)")
_GROUPED = re.compile(r"\d{1,3}([,.' \u00a0\u202f])\d{3}(\1\d{3})+")
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE][-+]?\d+")
_COMPACT = re.compile(r"(19|20)\d{12}")
_DAY_OR_MONTH_FIRST = re.compile(r"\d{1,2}[/-]\d{1,2}[/-]\d{2,4}\b.*")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*(Z|[-+][\d:]+)?")
_OTHER_FORMS = (
    "%d/%b/%Y:%H:%M:%S %z",
    "%d.%m.%Y %H:%M:%S",
    "%d.%m.%Y %H:%M",
    "%d.%m.%Y",
    "%Y-%m-%d %H:%M:%S",
)
_EARLIEST_EPOCH_S = 1e8
_LATEST_EPOCH_S = 1e11


def parse_time_s(text: str, small_unit_s: float = 1.0) -> float:
    """A date, or an epoch in seconds down to nanoseconds. A number too small for one counts `small_unit_s`.

    A date without an offset is taken as UTC. The `ValueError` completes "TEXT …".
    """
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if _NUMBER.fullmatch(text) and not _COMPACT.fullmatch(text):
        return _from_number(float(text.replace(",", ".")), small_unit_s)
    if _SCIENTIFIC.fullmatch(text) and float(text.replace(",", ".")) >= _EARLIEST_EPOCH_S:
        raise ValueError("may have been rounded by a spreadsheet; save the column with all its digits")
    if _SCIENTIFIC.fullmatch(text):
        return float(text.replace(",", ".")) * small_unit_s
    if _DAY_OR_MONTH_FIRST.fullmatch(text):
        raise ValueError("may have the day or the month first; write times as 2016-10-04 07:59:42")
    try:
        return to_time(text, UTC).timestamp()
    except ValueError:
        return _from_other_form(text.strip("[]"))


def _from_number(number: float, small_unit_s: float) -> float:
    if abs(number) < _EARLIEST_EPOCH_S or (small_unit_s != 1 and abs(number) < _LATEST_EPOCH_S):
        return number * small_unit_s
    for per_second in (1, 1e3, 1e6, 1e9):
        if abs(number) < _LATEST_EPOCH_S * per_second:
            return number / per_second
    raise ValueError("is too large for a time")


def _from_other_form(text: str) -> float:
    for form in _OTHER_FORMS:
        try:
            moment = datetime.strptime(text, form)
        except ValueError:
            continue
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    raise ValueError("is not a time; write seconds, an epoch, or a date such as 2016-10-04 07:59:42")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text) or _SCIENTIFIC.fullmatch(text))


def is_time_of_day(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text))


def looks_like_an_instant(text: str) -> bool:
    """True for what is surely meant as a date or an epoch, even if it cannot be used."""
    if _DAY_OR_MONTH_FIRST.fullmatch(text) or _SCIENTIFIC.fullmatch(text):
        return True
    try:
        return parse_time_s(text) >= _EARLIEST_EPOCH_S
    except ValueError:
        return False
