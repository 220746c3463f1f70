"""The syntax tree builder: makes a node of each rule of grammar.lark, as the parser reduces it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from lark import Token, Transformer, v_args

from acoca.cdql import syntax
from acoca.cdql.normalize import SyntaxIssue
from acoca.cdql.syntax import Connective, Node, Predicate

_SPELLINGS = {"==": "=", "<>": "!="}
_FIXED = {"TRUE": True, "FALSE": False, "NULL": None}


def _mark(token: Token) -> int:
    return token.start_pos or 0


def _name(token: Token) -> syntax.Name:
    return syntax.Name(_mark(token), token.value)


def _negated_if(negation: Token | None, node: Node) -> Node:
    return node if negation is None else Connective(node.mark, (node,), "not")


def _nested(whole: Node, step: Node) -> Node:
    parts = whole.parts if isinstance(whole, syntax.NestedValue) else (whole,)
    if len(parts) > syntax.DEEPEST_NESTING:
        raise SyntaxIssue(step.mark, f"A path has at most {syntax.DEEPEST_NESTING} keys and indexes.")
    return syntax.NestedValue(whole.mark, (*parts, step))


@v_args(inline=True)
class TreeBuilder(Transformer[Token, syntax.Statement]):
    """A Lark transformer, with a method for each rule of the grammar."""

    def start(self, *parts: syntax.Statement) -> syntax.Statement:
        return parts[-1]

    def pull(self, keyword: Token, *parts: Any) -> syntax.Pull:
        _, items, _, (entities, sort_keys, (limit, offset)) = parts
        return syntax.Pull(_mark(keyword), items, entities, sort_keys or (), limit, offset)

    def push(self, keyword: Token, *parts: Any) -> syntax.Pull:
        *items, (when, every), until, definitions, callback = parts
        clauses = syntax.PushClauses(when, every, until, callback)
        return replace(self.pull(keyword, *items, definitions), push=clauses)

    def trigger(self, when: Node, every: Node | None) -> tuple[Node, Node | None]:
        return when, every

    def periodic(self, every: Node) -> tuple[None, Node]:
        return None, every

    def duration(self, amount: Token, unit: Token) -> Node:
        return syntax.Duration(_mark(amount), self.constant(amount), unit.value)

    def several(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    def item(self, value: Node, name: Token | None) -> syntax.Item:
        return syntax.Item(value, None if name is None else _name(name))

    def entity(
        self, alias: Token, type_: tuple[Token | None, Token], condition: Node | None
    ) -> syntax.EntityDefinition:
        prefix, name = type_
        return syntax.EntityDefinition(
            _name(alias), None if prefix is None else prefix.value, _name(name), condition
        )

    def sort_key(self, value: Node, direction: Token | None) -> syntax.SortKey:
        return syntax.SortKey(value, direction is not None and direction.type == "DESC")

    def disjunction(self, *parts: Node) -> Node:
        return Connective(parts[0].mark, parts, "or")

    def exclusion(self, *parts: Node) -> Node:
        return Connective(parts[0].mark, parts, "xor")

    def conjunction(self, *parts: Node) -> Node:
        return Connective(parts[0].mark, parts, "and")

    def negated(self, keyword: Token, part: Node) -> Node:
        return Connective(_mark(keyword), (part,), "not")

    def comparison(self, left: Node, operator: Token, right: Node) -> Node:
        return Predicate(left.mark, (left, right), _SPELLINGS.get(operator.value, operator.value))

    def between(self, value: Node, negation: Token | None, low: Node, high: Node) -> Node:
        bounds = Predicate(value.mark, (value, low), ">="), Predicate(value.mark, (value, high), "<=")
        return _negated_if(negation, Connective(value.mark, bounds, "and"))

    def membership(self, left: Node, negation: Token | None, operator: Token, right: Node) -> Node:
        return _negated_if(negation, Predicate(left.mark, (left, right), operator.type.lower()))

    def membership_call(self, operator: Token, _open: Token, left: Node, right: Node, _close: Token) -> Node:
        return Predicate(_mark(operator), (left, right), operator.type.lower())

    def is_null(self, value: Node, negation: Token | None, _null: Token) -> Node:
        return _negated_if(negation, Predicate(value.mark, (value,), "null"))

    def name(self, token: Token) -> Node:
        return _name(token)

    def attribute(self, alias: Token, name: Token) -> Node:
        return syntax.AttributeRef(_mark(alias), alias.value, _name(name))

    def key(self, whole: Node, name: Token) -> Node:
        return _nested(whole, syntax.InlineLiteral(_mark(name), name.value))

    def subscript(self, whole: Node, _open: Token, step: Node) -> Node:
        return _nested(whole, step)

    def arithmetic(self, left: Node, operator: Token, right: Node) -> Node:
        return syntax.Arithmetic(left.mark, (left, right), operator.value)

    def multiplication(self, left: Node, right: Node) -> Node:
        return syntax.Arithmetic(left.mark, (left, right), "*")

    def minus(self, sign: Token, part: Node) -> Node:
        return syntax.Arithmetic(_mark(sign), (part,), "-")

    def everything(self, alias: Token) -> Node:
        return syntax.AttributeRef(_mark(alias), alias.value, None)

    def call(
        self, name: Token, _open: Token, arguments: tuple[Node, ...], close: Token, pick: Token | None
    ) -> Node:
        end = (close if pick is None else pick).end_pos or 0
        return syntax.FunctionCall(
            _mark(name), arguments, name.value, end, None if pick is None else _name(pick)
        )

    def grouped(self, _open: Token, inner: Node, _close: Token) -> Node:
        return inner

    def round_list(self, opening: Token, *parts: Any) -> Node:
        return syntax.List(_mark(opening), parts[:-1])

    def square_list(self, opening: Token, parts: tuple[Node, ...]) -> Node:
        return syntax.List(_mark(opening), parts)

    def object(self, opening: Token, *fields: tuple[Node, Node]) -> Node:
        return syntax.Object(_mark(opening), tuple(part for field in fields for part in field))

    def field(self, key: Token, value: Node) -> tuple[Node, Node]:
        return syntax.InlineLiteral(_mark(key), key.value) if key.type == "NAME" else self.constant(
            key
        ), value

    def constant(self, token: Token) -> Node:
        if token.type in _FIXED:
            return syntax.InlineLiteral(_mark(token), _FIXED[token.type])
        if token.type == "PARAMETER":
            return syntax.Parameter(_mark(token), token.value)
        return syntax.Literal(_mark(token), token.value, token.type == "STRING")

    def create(
        self, keyword: Token, name: Token, type_: tuple[Token | None, Token], alias: Token, body: Node
    ) -> syntax.Create:
        return syntax.Create(_mark(keyword), _name(name), self.entity(alias, type_, None), body)

    def member(self, alias: Token, name: Token, value: Node) -> tuple[Node, Node]:
        return self.attribute(alias, name), value

    def blocks(self, opening: Token, *parts: Node) -> Node:
        return syntax.List(_mark(opening), parts)

    def interval(
        self, opening: Token, low: Node | str | None, high: Node | str | None, has_high: bool
    ) -> Node:
        if low == "+" or high == "-":
            raise SyntaxIssue(_mark(opening), "No value is in this range. Its lower end comes first.")
        low, high = (end if isinstance(end, Node) else None for end in (low, high))
        return syntax.Interval(_mark(opening), low, high, opening.type == "OPEN_LIST", has_high)

    def infinity(self, token: Token | None = None) -> str | None:
        """Its sign. `*` has none, and fits either end."""
        return None if token is None else "-" if token.value.startswith("-") else "+"

    def excluding(self, _close: Token) -> bool:
        return False

    def including(self) -> bool:
        return True
