"""Compiled JMESPath expressions, with plain lookups for simple dotted paths."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final

import jmespath

ABSENT: Final[Any] = object()
"""What a path finds where there is nothing, not even a null."""

_DOTTED = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True, slots=True)
class Path:
    """A compiled path into a JSON value.

    `find` raises `ValueError` if a function in the path refuses the value. `work` is its relative cost.
    """

    find: Callable[[Any], Any]
    work: int

    def find_or_none(self, value: Any) -> Any:
        try:
            found = self.find(value)
        except ValueError:
            return None
        return None if found is ABSENT else found


def member(*keys: str) -> Path:
    """The member under each key in turn, with the keys taken literally."""

    def find(value: Any) -> Any:
        for key in keys:
            if not isinstance(value, dict):
                return ABSENT
            value = value.get(key, ABSENT)
        return value

    return Path(find, work=1)


def compile_path(expression: str) -> Path:
    if _DOTTED.fullmatch(expression):
        return member(*expression.split("."))
    compiled = jmespath.compile(expression)
    builds_object = expression.rstrip().endswith("}")

    def find(value: Any) -> Any:
        try:
            found = compiled.search(value)
        except (ValueError, TypeError, ArithmeticError, RecursionError):
            raise ValueError("not what its path expects") from None
        # `{lat: y, lon: x}` makes an object of nulls out of any document at all.
        is_hollow = isinstance(found, dict) and found and all(part is None for part in found.values())
        return ABSENT if found is None or (is_hollow and builds_object) else found

    return Path(find, work=12)
