"""Writes SQL's expressions in CDQL, and refuses those whose meaning would change."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping

from acoca.cdql.sql.reader import ATOM, BINDING, COMPARISON, NOT, OR, SIGN, SUM, SqlNode, Untranslatable
from acoca.config.catalog import AttributeInfo, EntityType
from acoca.domain.suggest import suggest
from acoca.domain.turns import give_way

AGGREGATES = ("count", "sum", "avg", "min", "max")

_ARITHMETIC = ("+", "-", "*", "/", "minus")
_CONNECTIVES = ("and", "or", "negation")
_is_plain_name = re.compile(r"[^\W\d]\w*").fullmatch


def written_name(name: str) -> str:
    return name if _is_plain_name(name) else f"`{name}`"


def spelt(name: str, known: Iterable[str]) -> str | None:
    """The one known name that SQL, which ignores letter case, would take this for."""
    alike = [each for each in known if each.casefold() == name.casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def nodes_in(node: SqlNode) -> Iterator[SqlNode]:
    yield node
    for part in node.parts:
        yield from nodes_in(part)


def aliases_in(*nodes: SqlNode) -> set[str]:
    return {each.table for node in nodes for each in nodes_in(node) if each.table}


def is_aggregate(node: SqlNode) -> bool:
    return node.kind == "call" and node.text in AGGREGATES


class ExpressionWriter:
    """For the tables of one SELECT, by alias."""

    def __init__(self, types: Mapping[str, EntityType]) -> None:
        self._types = types

    def resolved(self, node: SqlNode, *, may_be_text: bool = False) -> SqlNode:
        """With each column's alias and exact name. As in SQLite, "x" is text if no column has that name."""
        if node.kind == "star" and node.table:
            return SqlNode("star", table=self._alias(node.table))
        if node.kind not in ("column", "quoted"):
            compares = BINDING.get(node.kind) == COMPARISON
            parts = [self.resolved(p, may_be_text=compares and at > 0) for at, p in enumerate(node.parts)]
            return SqlNode(node.kind, node.text, tuple(parts))
        aliases = [self._alias(node.table)] if node.table else list(self._types)
        names = {alias: ["id", *self._types[alias].attributes] for alias in aliases}
        found = [(alias, name) for alias in aliases if (name := spelt(node.text, names[alias]))]
        if len(found) == 1:
            return SqlNode("column", found[0][1], table=found[0][0])
        if found:
            raise Untranslatable(f"Both tables have {node.text!r}, so it needs an alias.")
        if node.kind == "quoted" and may_be_text:
            return SqlNode("text", node.text.replace("'", "''"))
        hint = suggest(node.text, [name for each in names.values() for name in each])
        quotes = " Text goes in quotes." if may_be_text and not node.table else ""
        raise Untranslatable(f"There is no attribute {node.text!r}. {hint}{quotes}")

    def condition(self, node: SqlNode, loosest: int) -> str:
        is_flag = node.kind == "column" and self._info(node).type == "boolean"
        if not (is_flag or node.kind in _CONNECTIVES or BINDING.get(node.kind) == COMPARISON):
            raise Untranslatable("In CDQL a condition is a comparison or a boolean attribute.")
        return self.value(node, loosest)

    def value(self, node: SqlNode, loosest: int = OR) -> str:
        """In brackets if it binds less tightly than `loosest`."""
        give_way()
        if node.kind not in _CONNECTIVES:
            columns = [each for each in nodes_in(node) if each.kind == "column"]
            if len({self._info(column).unit for column in columns} - {None}) > 1:
                raise Untranslatable("CDQL would convert between these attributes' units, and SQL does not.")
            if node.kind in _ARITHMETIC and any(self._info(column).type == "time" for column in columns):
                raise Untranslatable("Arithmetic on times differs: CDQL writes it as p.seen + 1h.")
        text, binding = self._written(node)
        return text if binding >= loosest else f"({text})"

    def _written(self, node: SqlNode) -> tuple[str, int]:
        kind, parts = node.kind, node.parts
        match kind:
            case "column":
                return f"{written_name(node.table)}.{written_name(node.text)}", ATOM
            case "star":
                raise Untranslatable("It cannot be translated at '*'.")
            case "text":
                return json.dumps(node.text.replace("''", "'"), ensure_ascii=False), ATOM
            case "number" | "parameter" | "constant":
                return node.text, ATOM
            case "call":
                return self._call(node), ATOM
            case "minus":
                return f"-{self.value(parts[0], ATOM)}", SIGN
            case "negation":
                return f"not {self.condition(parts[0], ATOM)}", NOT
            case "and" | "or":
                return f" {kind} ".join(self.condition(part, BINDING[kind]) for part in parts), BINDING[kind]
            case "like":
                return self._like(node), NOT if node.text else ATOM
        if (binding := BINDING[kind]) == COMPARISON:
            return self._comparison(node), COMPARISON
        if kind == "/" and not any(map(self._is_fraction, parts)):
            raise Untranslatable(
                "In CDQL 7 / 2 is 3.5, and in most SQL it is 3: divide by 2.0 if 3.5 is meant."
            )
        return f"{self.value(parts[0], binding)} {kind} {self.value(parts[1], binding + 1)}", binding

    def _comparison(self, node: SqlNode) -> str:
        left, *others = (self.value(part, SUM) for part in node.parts)
        negation = "not " if node.text else ""
        if node.kind == "is":
            return f"{left} is {negation}null"
        right = f"({', '.join(others)})" if node.kind == "in" else " and ".join(others)
        return f"{left} {negation}{node.kind} {right}"

    def _like(self, node: SqlNode) -> str:
        subject, pattern = node.parts
        is_text = subject.kind == "column" and self._info(subject).type in (None, "text")
        if not is_text or pattern.kind != "text" or "\\" in pattern.text:
            raise Untranslatable('CDQL has no LIKE, but has regular expressions: matches(p.name, "^North").')
        wildcards = {"%": ".*", "_": "."}
        letters = pattern.text.replace("''", "'")
        body = "".join(
            wildcards.get(c) or ("\\" + c if c in ".^$*+?()[]{}|" else c) for c in letters.strip("%")
        )
        flags = "(?is)" if wildcards.keys() & set(letters.strip("%")) else "(?i)"
        regex = (
            flags + ("" if letters.startswith("%") else "^") + body + ("" if letters.endswith("%") else "$")
        )
        call = f"matches({self.value(subject)}, {json.dumps(regex, ensure_ascii=False)})"
        return f"not {call}" if node.text else call

    def _call(self, node: SqlNode) -> str:
        name, parts = node.text, node.parts
        if name == "count" and len(parts) == 1 and parts[0].kind == "star":
            return f"count({written_name(parts[0].table)})"
        rounds = name == "round" and all(part.kind == "number" for part in parts[1:])
        if not (rounds or (name in AGGREGATES and len(parts) == 1)):
            raise Untranslatable(f"This call of {name[:40]}() cannot be translated.")
        return f"{name}({', '.join(self.value(part) for part in parts)})"

    def _is_fraction(self, node: SqlNode) -> bool:
        """Whether SQL gives it a type that is not an integer's."""
        if node.kind == "number":
            return not node.text.isdigit()
        if node.kind == "column":
            return self._info(node).type == "number"
        if node.kind == "call" and node.text in ("avg", "count"):
            return node.text == "avg"
        return any(map(self._is_fraction, node.parts))

    def _alias(self, name: str) -> str:
        named = {entity_type.name: alias for alias, entity_type in self._types.items()}
        if alias := spelt(name, self._types) or named.get(spelt(name, named) or ""):
            return alias
        raise Untranslatable(f"There is no table {name!r}. {suggest(name, self._types)}")

    def _info(self, column: SqlNode) -> AttributeInfo:
        return self._types[column.table].attributes.get(column.text) or AttributeInfo("text")
