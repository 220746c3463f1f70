"""Compiled JMESPath expressions, with plain lookups for simple dotted paths."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Final

import jmespath
from jmespath.visitor import TreeInterpreter

from acoca.resolver.xml_paths import RepeatedElement, child_of, compile_search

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


def sole_name(expression: str) -> str | None:
    """The member's name, if the path is nothing more."""
    node: Any = jmespath.compile(expression).parsed
    return str(node["value"]) if node["type"] == "field" else None


def column(name: str) -> Path:
    """A CSV row's cell under this name, or else under the same name in another letter case."""
    folded = name.casefold()

    def find(row: Any) -> Any:
        if not isinstance(row, dict):
            return ABSENT
        if name in row:
            return row[name]
        return next((cell for key, cell in row.items() if key.casefold() == folded), ABSENT)

    return Path(find, work=2)


def _descendant(*names: str) -> Path:
    def find(element: Any) -> Any:
        for name in names:
            element = child_of(element, name, ABSENT)
        return element

    return Path(find, work=2)


def compile_path(expression: str, is_xml: bool = False) -> Path:
    """In XML, one element or none will do wherever the path expects a list."""
    if _DOTTED.fullmatch(expression):
        return (_descendant if is_xml else member)(*expression.split("."))
    parsed: Any = jmespath.compile(expression).parsed
    return compile_tree(parsed, is_xml, builds_object=expression.rstrip().endswith("}"))


def compile_tree(parsed: Any, is_xml: bool, *, builds_object: bool = False) -> Path:
    """The path of a JMESPath syntax tree."""
    search = compile_search(parsed) if is_xml else partial(TreeInterpreter().visit, parsed)

    def find(value: Any) -> Any:
        try:
            found = search(value)
        except RepeatedElement:
            raise
        except (ValueError, TypeError, ArithmeticError, RecursionError):
            raise ValueError("not what its path expects") from None
        # `{lat: y, lon: x}` makes an object of nulls out of any document at all.
        is_hollow = isinstance(found, dict) and found and all(part is None for part in found.values())
        return ABSENT if found is None or (is_hollow and builds_object) else found

    return Path(find, work=12)
