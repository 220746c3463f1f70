"""Reads the part of SQL's SELECT that CDQL can express into a tree."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, ATOM = range(8)
"""How tightly an operator binds, in SQL and in CDQL alike."""

BINDING = {
    "or": OR,
    "and": AND,
    **dict.fromkeys(("=", "==", "!=", "<>", "<", "<=", ">", ">="), COMPARISON),
    **dict.fromkeys(("is", "not", "in", "between", "like", "ilike"), COMPARISON),
    "+": SUM,
    "-": SUM,
    "*": PRODUCT,
    "/": PRODUCT,
}

_MAX_TOKENS = 400
_MAX_DEPTH = 32
_TOKEN = re.compile(
    r"""\s+ | --[^\r\n]* | /\*.*?(?:\*/|\Z)
    | (?P<number>(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.])) | (?P<word>[^\W\d]\w*)
    | '(?P<text>(?:[^']|'')*+)' | "(?P<quoted>[^"]++)"(?!") | `(?P<name>[^`]+)` | (?P<parameter>\$\w+)
    | (?P<symbol><>|[<>=!]=|\|\||\w+|.)""",
    re.VERBOSE | re.DOTALL,
)
_OUTER_JOINS = ("left", "right", "full", "outer", "natural")
_LACKING = {
    **dict.fromkeys(_OUTER_JOINS, "CDQL has no outer or natural joins."),
    "group": "CDQL has no GROUP BY: ask for each group's aggregate with a condition of its own.",
    "select": "CDQL has no subqueries: define a second entity, and mention it in the condition.",
    **{word: f"CDQL has no {word.upper()}." for word in ("having", "union", "intersect", "except", "case")},
}
_RESERVED = frozenset(
    {"from", "where", "order", "limit", "offset", "join", "inner", "cross", "on", "using", "as", "distinct"}
    | {*_LACKING, *BINDING}
)
_Item = TypeVar("_Item")


class Untranslatable(Exception):
    """No CDQL is known to mean the same. The text says why."""


@dataclass(frozen=True, slots=True)
class SqlNode:
    """`kind` is an operator, a kind of token, `constant`, `column`, `star` or `call`."""

    kind: str
    text: str = ""
    parts: tuple[SqlNode, ...] = ()
    table: str = ""


@dataclass(frozen=True, slots=True)
class Select:
    """Items and tables come with their names, which may be empty. `conditions` are ON and WHERE."""

    is_distinct: bool
    items: list[tuple[SqlNode, str]]
    tables: list[tuple[str, str]]
    conditions: list[SqlNode]
    order: list[tuple[SqlNode, bool]]
    limit: str
    offset: str


def read_select(text: str) -> Select:
    """Raises `Untranslatable`."""
    tokens = [SqlNode(m.lastgroup, m[m.lastgroup]) for m in _TOKEN.finditer(text) if m.lastgroup]
    if len(tokens) > _MAX_TOKENS:
        raise Untranslatable("It is too long to translate.")
    return _Reader(tokens).select()


class _Reader:
    def __init__(self, tokens: list[SqlNode]) -> None:
        self._tokens = [SqlNode("end"), *reversed(tokens)]
        self._depth = 0

    def select(self) -> Select:
        self._expect("select")
        is_distinct = self._take("distinct", "all") == "distinct"
        items = self._several(lambda: (self._expression(), self._alias()))
        self._expect("from")
        tables, conditions = [(self._name(), self._alias())], []
        while joiner := self._take(",", "join", "inner", "cross"):
            if joiner in ("inner", "cross"):
                self._expect("join")
            tables.append((self._name(), self._alias()))
            if self._take("on"):
                conditions.append(self._expression())
        if self._take("where"):
            conditions.append(self._expression())
        order = self._several(self._sort_key) if self._take("order") and self._expect("by") else []
        limit = offset = ""
        if self._take("limit"):
            limit = self._count()
            if self._take(","):
                offset, limit = limit, self._count()
        if not offset and self._take("offset"):
            offset = self._count()
        self._take(";")
        if self._tokens[-1].kind != "end":
            raise self._unexpected()
        return Select(is_distinct, items, tables, conditions, order, limit, offset)

    def _sort_key(self) -> tuple[SqlNode, bool]:
        key, is_descending = self._expression(), self._take("asc", "desc") == "desc"
        if self._take("nulls") and not self._take("last"):
            raise Untranslatable("In CDQL nulls sort last.")
        return key, is_descending

    def _expression(self, loosest: int = OR) -> SqlNode:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise Untranslatable("It is nested too deeply to translate.")
        left = self._operand()
        while (binding := BINDING.get(self._next(), -1)) >= loosest:
            operator = self._take(self._next())
            if binding == COMPARISON:
                left = self._predicate(operator, left)
            else:
                left = SqlNode(operator, parts=(left, self._expression(binding + 1)))
        self._depth -= 1
        return left

    def _predicate(self, operator: str, left: SqlNode) -> SqlNode:
        """A negated one has `not` for its text."""
        negation = ""
        if operator == "is":
            negation = self._take("not")
            self._expect("null")
            return SqlNode("is", negation, (left,))
        if operator == "not":
            negation, operator = "not", self._expect("in", "between", "like", "ilike")
        if operator == "in":
            self._expect("(")
            others = self._several(self._expression)
            self._expect(")")
        else:
            others = [self._expression(SUM)]
            if operator == "between" and self._expect("and"):
                others.append(self._expression(SUM))
        spelling = {"==": "=", "<>": "!=", "ilike": "like"}.get(operator, operator)
        return SqlNode(spelling, negation, (left, *others))

    def _operand(self) -> SqlNode:
        if self._take("not"):
            return SqlNode("negation", parts=(self._expression(NOT),))
        if self._take("-"):
            return SqlNode("minus", parts=(self._expression(SIGN),))
        if self._take("("):
            inner = self._expression()
            self._expect(")")
            return inner
        if self._take("*"):
            return SqlNode("star")
        if constant := self._take("true", "false", "null"):
            return SqlNode("constant", constant)
        if (kind := self._tokens[-1].kind) in ("number", "text", "parameter"):
            return self._tokens.pop()
        name = self._name()
        if self._take("."):
            if self._take("*"):
                return SqlNode("star", table=name)
            return SqlNode("column", self._name(may_be_reserved=True), table=name)
        if self._take("("):
            arguments = [] if self._next() == ")" else self._several(self._expression)
            self._expect(")")
            return SqlNode("call", name.lower(), tuple(arguments))
        return SqlNode("quoted" if kind == "quoted" else "column", name)

    def _count(self) -> str:
        token = self._tokens[-1]
        if token.kind != "parameter" and not (token.kind == "number" and token.text.isdigit()):
            raise self._unexpected()
        return self._tokens.pop().text

    def _alias(self) -> str:
        return self._name() if self._take("as") or self._is_at_name() else ""

    def _is_at_name(self) -> bool:
        return self._tokens[-1].kind in ("word", "quoted", "name") and self._next() not in _RESERVED

    def _name(self, *, may_be_reserved: bool = False) -> str:
        if not (self._is_at_name() or (may_be_reserved and self._tokens[-1].kind == "word")):
            raise self._unexpected()
        return self._tokens.pop().text

    def _several(self, read: Callable[[], _Item]) -> list[_Item]:
        items = [read()]
        while self._take(","):
            items.append(read())
        return items

    def _next(self) -> str:
        token = self._tokens[-1]
        return token.text.lower() if token.kind in ("word", "symbol") else ""

    def _take(self, *wanted: str) -> str:
        return self._tokens.pop().text.lower() if self._next() in wanted else ""

    def _expect(self, *wanted: str) -> str:
        if taken := self._take(*wanted):
            return taken
        raise self._unexpected()

    def _unexpected(self) -> Untranslatable:
        token = self._tokens[-1]
        place = "its end" if token.kind == "end" else repr(token.text[:40])
        return Untranslatable(_LACKING.get(self._next(), f"It cannot be translated at {place}."))
