"""The parser: reads a query's shape into a syntax tree, or says what it expected."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, UnexpectedToken
from lark.lexer import Lexer

from acoca.cdql import syntax
from acoca.cdql.builder import TreeBuilder
from acoca.cdql.normalize import COMMENT, NAME_CHARACTER, NUMBER, SIGNED, STRING, TIME_HINT, SyntaxIssue
from acoca.domain.turns import give_way

_KEYWORDS = {
    terminal.lstrip("_").lower(): terminal
    for group in (
        "PUSH _WHEN _EVERY _UNTIL _SET _CALLBACK CREATE _SFUNCTION _ON",
        "_PREFIX PULL _AS _DEFINE _ENTITY _IS _FROM _WHERE _SORT _BY ASC DESC _LIMIT _OFFSET",
        "_OR _XOR _AND NOT _BETWEEN IN CONTAINSANY CONTAINSALL TRUE FALSE NULL",
    )
    for terminal in group.split()
}
# Where a value belongs, one of these means that the value is missing rather than that it is a name.
_NEVER_A_VALUE = frozenset({"_AND", "_OR", "_XOR", "IN", "_IS", "_BETWEEN", "_SORT", "_DEFINE", "_AS"})
_PUNCTUATION = {
    "(": "OPEN",
    ")": "CLOSE",
    "[": "OPEN_LIST",
    "]": "_CLOSE_LIST",
    "{": "OPEN_OBJECT",
    "}": "_CLOSE_OBJECT",
    ",": "_COMMA",
    ":": "_COLON",
    ";": "_SEMICOLON",
    ".": "_DOT",
    "*": "_STAR",
    "+": "PLUS",
    "-": "MINUS",
    "/": "SLASH",
}
_SYMBOLS = {**_PUNCTUATION, "&&": "_AND", "||": "_OR", "!": "NOT"}
_DESCRIPTIONS = {
    **{terminal: f"'{text}'" for text, terminal in (_PUNCTUATION | _KEYWORDS).items()},
    "CONTAINSANY": "'containsAny'",
    "CONTAINSALL": "'containsAll'",
    "_SFUNCTION": "'sFunction'",
    "COMPARISON": "a comparison",
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a string",
    "_URI": "a URL",
    "$END": "the end of the query",
}
_SPACE = re.compile(rf"[\s\ufeff\u200b{COMMENT}]*")
_URI = re.compile(r"[^\s,]+")
_INFINITY = re.compile(r"[-+]?(?:∞|inf(?:inity)?\b)", re.IGNORECASE)
_LITERAL = re.compile(f"[{NUMBER}{SIGNED}{STRING}]")
_UNIT = re.compile(f"{NAME_CHARACTER}+")
_REST_OF_A_TIME = re.compile(f"(?<={NUMBER})-{NUMBER}-{NUMBER}[Tt]")
# A bare name is never an operand, so this is no subtraction.
_REST_OF_A_NAME = re.compile(rf"(?<={NAME_CHARACTER})-(?!(?i:null)\b){NAME_CHARACTER}++(?!\s*[.(])")
_CONTINUE_A_VALUE = frozenset({"PLUS", "MINUS", "SLASH", "_STAR", "UNIT", "_DOT", "OPEN_LIST"})
_TOKEN = re.compile(
    rf"""(?P<WORD>{NAME_CHARACTER}+) | `(?P<NAME>[^`{NUMBER}-{SIGNED}\ud800-\udfff]+)`
    | \$(?P<PARAMETER>{NAME_CHARACTER}+) | (?P<NUMBER>[{NUMBER}{SIGNED}]) | (?P<STRING>{STRING})
    | (?P<COMPARISON><>|[<>=!]=|[<>=]) | (?P<SYMBOL>&&|\|\||.)""",
    re.VERBOSE | re.DOTALL,
)
_HINTS = {
    "`": " A name in backticks is not empty, and ends with another backtick.",
    **dict.fromkeys("“”‘’", " Strings take straight quotes."),
}
_LONGEST_SHOWN = 40


class _NoLexer(Lexer):
    """Lark wants a lexer, but `parse` hands it each token, having asked what may come next."""

    def __init__(self, _configuration: object) -> None:
        pass

    def lex(self, *_state: object) -> Iterator[Token]:
        return iter(())


@cache
def _lark() -> Lark:
    grammar = files("acoca.cdql").joinpath("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer=_NoLexer, transformer=TreeBuilder())


def is_reserved(name: str) -> bool:
    """Whether a call of this name would be read as something else."""
    keyword = _KEYWORDS.get(name.lower())
    return keyword in _NEVER_A_VALUE | {"NOT", "CONTAINSANY", "CONTAINSALL", "TRUE", "FALSE", "NULL"}


def parse(shape: str, nesting: int) -> syntax.Statement:
    """Raises `SyntaxIssue`. Neither the brackets nor the tree are nested deeper than `nesting`."""
    parser: Any = _lark().parse_interactive("")
    slots = {match.start(): slot for slot, match in enumerate(_LITERAL.finditer(shape))}
    tokens: list[Token] = []
    depth = end = 0
    while True:
        give_way()
        token, end = _next_token(shape, end, parser.choices(), slots)
        depth += _depth_change(token)
        if depth > nesting:
            raise _too_deep(token.start_pos or 0, nesting)
        try:
            if shape.startswith(SIGNED, token.start_pos) and _follows_a_value(parser.choices()):
                parser.feed_token(Token("PLUS", "+", token.start_pos))  # `a -1` is `a + -1`
            tree: syntax.Statement = parser.feed_token(token)
        except UnexpectedToken:
            raise _cut_prefix(shape, tokens) or _unexpected(token, parser.accepts()) from None
        tokens.append(token)
        if token.type == "$END":
            if not isinstance(tree, syntax.Pull):
                return tree
            _check_depth(tree, nesting)
            spans = zip(tree.items, _item_spans(tokens), strict=True)
            return replace(tree, items=tuple(replace(item, span=span) for item, span in spans))


def _depth_change(token: Token) -> int:
    return token.type.startswith("OPEN") - ("CLOSE" in token.type)


def _follows_a_value(expected: Collection[str]) -> bool:
    return "PLUS" in expected and "NUMBER" not in expected


def _item_spans(tokens: list[Token]) -> Iterator[tuple[int, int]]:
    """Where each item of the `pull` list starts and ends."""
    first = next(at for at, token in enumerate(tokens) if token.type == "OPEN") + 1
    depth = 0
    for at in range(first, len(tokens)):
        depth += _depth_change(tokens[at])
        if depth < 0 or (depth == 0 and tokens[at].type == "_COMMA"):
            yield tokens[first].start_pos or 0, tokens[at - 1].end_pos or 0
            first = at + 1
        if depth < 0:
            return


def _cut_prefix(shape: str, tokens: list[Token]) -> SyntaxIssue | None:
    """The error for a query whose last good token is a URL that runs into a comment."""
    if not tokens or tokens[-1].type != "_URI" or not shape.endswith(COMMENT, 0, tokens[-1].end_pos):
        return None
    return SyntaxIssue(
        (tokens[-1].end_pos or 0) - 1,
        "A comment starts inside this prefix's URL, and hides what follows. "
        "Write the URL with '://', as in http://schema.org, or put it in quotes.",
    )


def _next_token(
    shape: str, start: int, expected: Collection[str], slots: dict[int, int]
) -> tuple[Token, int]:
    if "UNIT" in expected and (unit := _UNIT.match(shape, start)) and unit[0].lower() not in _KEYWORDS:
        return Token("UNIT", unit[0], start, end_pos=unit.end()), unit.end()
    if space := _SPACE.match(shape, start):
        start = space.end()
    if "_URI" in expected and (uri := _URI.match(shape, start)):
        return Token("_URI", "", start, end_pos=uri.end()), uri.end()
    if "INFINITY" in expected and (infinity := _INFINITY.match(shape, start)):
        return Token("INFINITY", infinity[0], start), infinity.end()
    if not (match := _TOKEN.match(shape, start)):
        return Token("$END", "", start), start
    terminal = match.lastgroup or ""
    value: Any = slots.get(start, match[terminal])
    if terminal == "WORD":
        terminal = _word_terminal(value, shape[match.end() : match.end() + 1], expected)
    elif terminal == "SYMBOL":
        hint = _hint(shape, start, expected)
        if hint or value not in _SYMBOLS:
            raise SyntaxIssue(start, f"Unexpected character {value!r}.{hint}")
        terminal = _SYMBOLS[value]
    return Token(terminal, value, start, end_pos=match.end()), match.end()


def _hint(shape: str, at: int, expected: Collection[str]) -> str:
    """What was probably meant, if the symbol at this mark cannot be right."""
    if _REST_OF_A_TIME.match(shape, at) or (
        shape.endswith(NUMBER, 0, at) and shape[at] == "-" and "MINUS" not in expected
    ):
        return f" {TIME_HINT}"
    if _REST_OF_A_NAME.match(shape, at):
        return " A name with a hyphen goes in backticks, such as p.`max-height`."
    return _HINTS.get(shape[at], "")


def _word_terminal(word: str, following: str, expected: Collection[str]) -> str:
    keyword = _KEYWORDS.get(word.lower())
    if keyword is None:
        return "NAME"
    if "NAME" not in expected:
        return keyword
    if following in (".", ":"):
        return "NAME"
    if keyword in expected or ("NUMBER" in expected and keyword in _NEVER_A_VALUE):
        return keyword
    return "NAME"


def _unexpected(token: Token, expected: Collection[str]) -> SyntaxIssue:
    if token.type in ("$END", "NUMBER", "STRING"):
        found = _DESCRIPTIONS[token.type]
    else:
        found = repr(("$" if token.type == "PARAMETER" else "") + token.value[:_LONGEST_SHOWN])
    if _follows_a_value(expected):  # listing these too would bury the likely ones
        expected = set(expected) - _CONTINUE_A_VALUE
    wanted = ["a value"] if "NUMBER" in expected else sorted(_DESCRIPTIONS[name] for name in expected)
    choice = wanted[0] if len(wanted) == 1 else f"{', '.join(wanted[:-1])} or {wanted[-1]}"
    detail = f"Expected {choice}, but found {found}."
    if token.type == "NAME":
        keywords = [word for word, terminal in _KEYWORDS.items() if terminal in expected]
        if nearest := get_close_matches(token.value[:_LONGEST_SHOWN].lower(), keywords, n=1):
            detail += f" Did you mean {_DESCRIPTIONS[_KEYWORDS[nearest[0]]]}?"
    return SyntaxIssue(token.start_pos or 0, detail)


def _check_depth(tree: syntax.Pull, nesting: int) -> None:
    roots = [item.value for item in tree.items] + [key.value for key in tree.sort_keys]
    pending = [(node, 0) for node in (*roots, tree.limit, tree.offset)]
    pending += [(entity.condition, 0) for entity in tree.entities]
    if push := tree.push:
        pending += [(node, 0) for node in (push.when, push.every, push.until, push.callback)]
    while pending:
        node, depth = pending.pop()
        if isinstance(node, syntax.Branch):
            depth += not isinstance(node, syntax.Predicate | syntax.NestedValue)
            if depth > nesting:
                raise _too_deep(node.mark, nesting)
            pending += [(part, depth) for part in node.parts]


def _too_deep(mark: int, nesting: int) -> SyntaxIssue:
    return SyntaxIssue(mark, f"The query is nested more than {nesting} deep (limits.nesting).")
