"""Quoting of a feed's text as an identifier, a JMESPath or YAML, so that it stays text."""

from __future__ import annotations

import json
import re
import unicodedata
from functools import lru_cache

Keys = tuple[str | int, ...]
"""The way to a value: member names and list positions."""

MAX_NAME_CHARS = 60

_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
_PLAIN = re.compile(r"[^\W\d][\w./-]*|\d+(?:ms|[smhd])")
_NOT_TEXT_IN_YAML = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}


class PathExpression(str):
    """A key that picks, from a list, the object whose `member` is this text."""

    member: str

    def __new__(cls, member: str, text: str) -> PathExpression:
        selector = super().__new__(cls, text)
        selector.member = member
        return selector


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """`freeSpaces`, `free_spaces` and `Free spaces` have the same words."""
    return tuple(word.lower() for word in _WORD.findall(name[:MAX_NAME_CHARS]))


def identifier(text: str, fallback: str) -> str:
    """A name that a query can use without quotes."""
    letters = unicodedata.normalize("NFKC", text[: 4 * MAX_NAME_CHARS])
    name = re.sub(r"[\W_]+", "_", letters).strip("_")[:MAX_NAME_CHARS] or fallback
    return name if name[0].isalpha() else f"_{name}"


def path_of(keys: Keys, start: str = "") -> str:
    path = start
    for key in keys:
        if isinstance(key, int):
            path += f"[{key}]"
        elif isinstance(key, PathExpression):
            path += f"[?{key.member} == {path_literal(key)}] | [0]"
        else:
            quoted = key if _IDENTIFIER.fullmatch(key) else _json_text(key)
            path += f".{quoted}" if path else quoted
    return path or "@"


def path_literal(text: str) -> str:
    return "`" + _json_text(text).replace("`", "\\u0060") + "`"


def _json_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())


def unexpanded(text: str) -> str:
    """`text` as it must stand in a file for no part of it to be read as a variable."""
    return text.replace("${", "$${")


def yaml_text(text: str) -> str:
    """One scalar, on one line, that is valid inside `{ }` too. Variables in it stay variables."""
    if _PLAIN.fullmatch(text) and text.lower() not in _NOT_TEXT_IN_YAML:
        return text
    if text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    return '"' + one_line(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def one_line(text: str) -> str:
    """`text` with whatever ends a line, or moves a terminal, written as an escape."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
