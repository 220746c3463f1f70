"""Parses `q`, NGSIv2's Simple Query Language."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from acoca.domain.errors import BadRequest

_MAX_STATEMENTS = 64
_MAX_DIGITS = 300


def _path_without(excluded: str) -> str:
    token = rf"(?: *+'[^']++' *+|[^.,;'=!<>~{excluded}]++)"
    return rf"{token}(?:\.{token})*+"


# A colon is the operator only where there is no other, since names such as schema:name have one too.
_HEADS = (
    re.compile(rf"(?P<path>{_path_without('')})(?P<operator>==|!=|>=|<=|~=|>|<)"),
    re.compile(rf"(?P<path>{_path_without(':')})(?P<operator>:)"),
    re.compile(rf" *+(?P<operator>!?)(?P<path>{_path_without('')})(?=;|\Z)"),
)
_TOKEN = re.compile(r" *+'([^']++)' *+|([^.]++)")
_VALUE = re.compile(r" *+(?:'([^']*+)' *+|(?![=<>'])((?:[^,;.]|\.(?!\.))++))")
_PATTERN = re.compile(r"'([^']*+)'(?=;|\Z)|([^;]++)")
_SEPARATOR = re.compile(r",|\.\.")
_INTEGER = re.compile(r"[-+]?[0-9]++")
_DECIMAL = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_WORDS = {"true": True, "false": False, "null": None}


class Value(NamedTuple):
    written: str
    meant: str | float | bool | None


@dataclass(frozen=True, slots=True)
class Statement:
    """The `operator` of a unary statement is "" or "!", and a colon has become "=="."""

    path: tuple[str, ...]
    operator: str
    values: tuple[Value, ...] = ()
    is_range: bool = False


def parse_q(text: str) -> tuple[Statement, ...]:
    """Raises `BadRequest`."""
    statements: list[Statement] = []
    at = 0
    while at < len(text):
        if len(statements) == _MAX_STATEMENTS:
            raise BadRequest(f"q has at most {_MAX_STATEMENTS} statements.")
        statement, at = _statement(text, at)
        if text[at : at + 1] not in ("", ";"):
            _refuse(text, at, "a ';' or the end")
        statements.append(statement)
        at += 1
    return tuple(statements)


def _statement(text: str, at: int) -> tuple[Statement, int]:
    head = next(filter(None, (each.match(text, at) for each in _HEADS)), None)
    path = tuple(quoted or bare.strip() for quoted, bare in _TOKEN.findall(head["path"])) if head else ("",)
    if head is None or not all(path):
        _refuse(text, at, "an attribute, alone or before one of == != > >= < <= ~=")
    operator, at = "==" if head["operator"] == ":" else head["operator"], head.end()
    if operator in ("", "!"):
        return Statement(path, operator), at
    if operator == "~=":
        found = _PATTERN.match(text, at) or _refuse(text, at, "a pattern")
        pattern = found[2] or found[1]
        return Statement(path, operator, (Value(pattern, pattern),)), found.end()
    values, separators, end = _values(text, at)
    if separators and operator not in ("==", "!="):
        _refuse(text, at, f"a single value after {operator}")
    if ".." in separators:
        families = {"number" if type(each.meant) in (int, float) else type(each.meant) for each in values}
        if len(values) > 2 or families not in ({"number"}, {str}):
            _refuse(text, at, "a range between two numbers, two dates or two texts")
    return Statement(path, operator, tuple(values), ".." in separators), end


def _values(text: str, at: int) -> tuple[list[Value], set[str], int]:
    values: list[Value] = []
    separators: set[str] = set()
    while True:
        found = _VALUE.match(text, at) or _refuse(text, at, "a value, with any quote closed")
        quoted, bare = found.groups()
        values.append(Value(quoted, quoted) if bare is None else _unquoted(bare.strip()))
        if not (separator := _SEPARATOR.match(text, found.end())):
            return values, separators, found.end()
        separators.add(separator[0])
        at = separator.end()


def _unquoted(written: str) -> Value:
    if not _DECIMAL.fullmatch(written):
        return Value(written, _WORDS.get(written, written))
    if len(written) > _MAX_DIGITS or math.isinf(float(written)):
        raise BadRequest(f"The number {written[:40]} in q is too large. If it is text, put it in quotes.")
    return Value(written, int(written) if _INTEGER.fullmatch(written) else float(written))


def _refuse(text: str, at: int, expected: str) -> NoReturn:
    raise BadRequest(f"q is wrong at character {at + 1} ({text[at : at + 30]!r}): expected {expected}.")
