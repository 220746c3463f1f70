"""Conversion of a raw JSON value to a number, a boolean, text or an id.

Each function raises `ValueError` for a value that it cannot use. The text says why and never repeats the
value, since it is shown to consumers and a provider may echo a secret.
"""

from __future__ import annotations

import json
import math
import re

MAX_ID_CHARS = 1024

DECIMAL = r"[+-]?(?:\d{1,64}(?:\.\d{0,64})?|\.\d{1,64})(?:[eE][+-]?\d{1,4})?"
NUMBER = re.compile(DECIMAL, re.ASCII)

_BOOLEANS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0"), False),
}


def is_blank(raw: object) -> bool:
    return raw is None or (isinstance(raw, str) and not raw.strip())


def to_number(raw: object) -> int | float:
    if isinstance(raw, str) and NUMBER.fullmatch(text := raw.strip()):
        raw = int(text) if text.lstrip("+-").isdigit() else float(text)
    if isinstance(raw, float) and math.isfinite(raw):
        return raw
    if isinstance(raw, int) and not isinstance(raw, bool) and raw.bit_length() < 1024:  # fits a float
        return raw
    raise ValueError("not a number")


def to_integer(raw: object) -> int:
    number = to_number(raw)
    if number != int(number):
        raise ValueError("not a whole number")
    return int(number)


def to_boolean(raw: object) -> bool:
    if isinstance(raw, int | float) and raw in (0, 1):
        return bool(raw)
    if isinstance(raw, str) and (word := raw.strip().lower()) in _BOOLEANS:
        return _BOOLEANS[word]
    raise ValueError("not a boolean")


def to_text(raw: object) -> str:
    if isinstance(raw, str):
        return raw
    if isinstance(raw, int) or (isinstance(raw, float) and math.isfinite(raw)):
        return json.dumps(raw)
    raise ValueError("not text")


def to_id(raw: object) -> str:
    """7, 7.0 and "7" name the same entity."""
    if isinstance(raw, bool) or not isinstance(raw, str | int | float) or is_blank(raw):
        raise ValueError("not an id")
    text = to_text(int(raw) if isinstance(raw, float) and raw.is_integer() else raw)
    if len(text) > MAX_ID_CHARS or (not text.isascii() and text.encode(errors="ignore").decode() != text):
        raise ValueError("not an id")
    return text
