"""Arithmetic on JSON values. What is no number, or too large to be one, gives None."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from acoca.cdql.values import LARGEST_INTEGER, NUMBERS, as_instant, format_instant

Calculation = Callable[[Any, Any], Any]

_MOST_DIGITS = 401  # no number has a digit further than this from its decimal point
_EXACT_FLOATS = 2**53


def _checked(apply: Calculation) -> Calculation:
    def calculate(left: Any, right: Any) -> Any:
        if type(left) not in NUMBERS or type(right) not in NUMBERS:
            return None
        try:
            result = apply(left, right)
        except (OverflowError, ZeroDivisionError):
            return None
        if type(result) is int:
            return result if abs(result) < LARGEST_INTEGER else None
        return result + 0.0 if math.isfinite(result) else None  # the sum turns -0.0 into 0.0

    return calculate


def _divide(left: float, right: float) -> float:
    return left // right if type(left) is type(right) is int and left % right == 0 else left / right


def _round(number: float, digits: float) -> float:
    if digits != int(digits):
        return math.nan
    scale = Fraction(10) ** max(-_MOST_DIGITS, min(int(digits), _MOST_DIGITS))
    # As the decimal that it prints as: the float nearest to 2.675 is a little below it.
    size = math.floor(abs(Fraction(repr(number))) * scale + Fraction(1, 2)) / scale
    result = -size if number < 0 else size
    return int(result) if type(number) is int or (digits <= 0 and size < _EXACT_FLOATS) else float(result)


CALCULATIONS = {
    "+": _checked(operator.add),
    "-": _checked(operator.sub),
    "*": _checked(operator.mul),
    "/": _checked(_divide),
}
rounded = _checked(_round)


def shifted(symbol: str, time: Any, seconds: Any) -> str | None:
    """A time plus or minus a duration."""
    instant = CALCULATIONS[symbol](as_instant(time), seconds)
    return None if instant is None else format_instant(instant)


def seconds_between(later: Any, earlier: Any) -> float | None:
    """To the microsecond, as times are."""
    seconds = CALCULATIONS["-"](as_instant(later), as_instant(earlier))
    return None if seconds is None else float(round(seconds, 6))
