"""Query normalisation: splits a text into its shape and its literals, and maps places back to the text.

The shape is the text with each number, string and comment replaced by one control character. The parser
sees only the shape, so one plan is right for every text of that shape. A *mark* is an offset in the shape.
"""

from __future__ import annotations

import math
import re
from typing import Any

from acoca.domain.errors import QueryError

NUMBER, STRING, COMMENT = "\x01", "\x02", "\x03"
SIGNED = "\x04"  # a number whose sign may be an operator: `a -1` must not share a plan with `a 1`
_BEFORE_A_VALUE = tuple("=<>([,:;")

# Anything but ASCII punctuation, spaces and typographic marks: `\w` would leave out combining accents.
NAME_CHARACTER = r"[^\x00-\x2f\x3a-\x40\x5b-\x5e`\x7b-\xa0\s\u2000-\u206f\ud800-\udfff\ufeff]"

# The leading character class lets the engine skip plain text quickly. Closing delimiters are optional,
# since searching for one again from every later opening would take quadratic time.
_PIECE = re.compile(
    rf"""([-+.0-9"'`/:\x01-\x04](?:
        (?<!{NAME_CHARACTER}.)(?<!\$.)
            (?: (?<=[0-9])[0-9]*(?:\.[0-9]+)? | (?<=\.)[0-9]+ | (?<=[-+])(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+) )
            (?:[eE][-+]?[0-9]+)?
      | (?<=")[^"\\]*(?:(?:\\.|"")[^"\\]*)*"?
      | (?<=')[^'\\]*(?:(?:\\.|'')[^'\\]*)*'?
      | (?<=`)[^`\x01-\x04]*`?
      | (?<=/)(?: /[^\r\n]* | \*.*?(?:\*/|\Z) )
      | (?<=:)//[^\s,\x01-\x04]*
      | (?<=[\x01-\x04])
    ))""",
    re.VERBOSE | re.DOTALL,
)
TIME_HINT = "A date or a time goes in quotes, such as '2026-03-01T12:00:00Z'."
_NUMBER_STARTS = frozenset("-+.0123456789")
_MAX_DIGITS = 400
_ESCAPE = {quote: re.compile(rf"\\u[0-9a-fA-F]{{4}}|\\.|{quote}{quote}?", re.DOTALL) for quote in "\"'"}
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f", "/": "/", "\\": "\\", '"': '"', "'": "'"}
_LINE_END = re.compile(r"\r\n?|\n")


class SyntaxIssue(Exception):
    """An error at a mark. It becomes a QueryError once the text that was sent is at hand."""

    def __init__(self, mark: int, detail: str) -> None:
        super().__init__(detail)
        self.mark = mark
        self.detail = detail

    def within(self, text: str) -> QueryError:
        line, column = position(text, self.mark)
        return QueryError(self.detail, line=line, column=column)


def extract_literals(text: str) -> tuple[str, list[Any]]:
    """The shape of `text`, and the values of its numbers and strings in order."""
    parts = _PIECE.split(text)
    literals: list[Any] = []
    index = 0
    try:
        for index in range(1, len(parts), 2):
            piece = parts[index]
            first = piece[0]
            if first in _NUMBER_STARTS:
                literals.append(_number(piece))
                may_subtract = first in "-+" and not parts[index - 1].rstrip().endswith(_BEFORE_A_VALUE)
                parts[index] = SIGNED if may_subtract else NUMBER
            elif first in "\"'":
                literals.append(_string(piece))
                parts[index] = STRING
            elif first == "/":
                if piece[1] == "*" and not piece.endswith("*/", 2):
                    raise ValueError("This comment is never closed.")
                parts[index] = COMMENT
            elif first <= SIGNED:
                raise ValueError(f"Unexpected character {first!r}.")
    except ValueError as error:
        raise SyntaxIssue(sum(map(len, parts[:index])), str(error)) from None
    return "".join(parts), literals


def position(text: str, mark: int) -> tuple[int, int]:
    """The line and column of a mark, counted from 1."""
    lines = _LINE_END.split(text[: offset_of(text, mark)].removeprefix("\ufeff"))
    return len(lines), len(lines[-1]) + 1


def excerpt(text: str, start: int, end: int) -> str:
    """What was written between two marks."""
    return text[offset_of(text, start) : offset_of(text, end)]


def offset_of(text: str, mark: int) -> int:
    """Where a mark is in the text."""
    offset = mark
    for match in _PIECE.finditer(text):
        if match.start() >= offset:
            break
        if match[0][0] not in "`:":
            offset += len(match[0]) - 1
    return offset


def _number(piece: str) -> float:
    if len(piece) > _MAX_DIGITS:
        raise ValueError(f"A number has at most {_MAX_DIGITS} digits.")
    if "." not in piece and "e" not in piece and "E" not in piece:
        return int(piece)
    if math.isinf(value := float(piece)):
        raise ValueError("This number is too large.")
    return value


def _string(piece: str) -> str:
    quote, rest = piece[0], piece[1:]
    if "\\" not in rest and rest and rest.find(quote) == len(rest) - 1:
        return rest[:-1]
    closed = False

    def unescape(match: re.Match[str]) -> str:
        nonlocal closed
        escape = match[0]
        if escape == quote:
            closed = True
            return ""
        if len(escape) > 2:
            return chr(int(escape[2:], 16))
        if escape[1] not in _ESCAPED:
            raise ValueError(f"This string has an unknown escape before {escape[1]!r}. A backslash is \\\\.")
        return _ESCAPED[escape[1]]

    value = _ESCAPE[quote].sub(unescape, rest)
    if not closed:
        raise ValueError(f"This string is never closed: {quote} is missing.")
    try:
        return value.encode("utf-16", "surrogatepass").decode("utf-16")  # joins \ud83d\ude00 into one
    except UnicodeError:
        raise ValueError("This string has half of a surrogate pair.") from None
