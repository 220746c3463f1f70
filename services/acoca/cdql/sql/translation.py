"""Writes a SELECT as a `pull` that gives the same rows.

SQL's join gives a row for each pair, and CDQL's keeps an entity once. They agree where each row of one
table, the main one, pairs with at most one row of the other, or where DISTINCT keeps it once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from acoca.cdql.sql.expressions import (
    ExpressionWriter,
    aliases_in,
    is_aggregate,
    nodes_in,
    spelt,
    written_name,
)
from acoca.cdql.sql.reader import AND, OR, Select, SqlNode, Untranslatable, read_select
from acoca.config.catalog import Catalog, EntityType
from acoca.domain.suggest import suggest

_Items = list[tuple[SqlNode, str]]

_ONCE = (
    "A join in CDQL keeps an entity once, however many others it matches, and gives a list for each alias."
)


@dataclass(frozen=True, slots=True)
class SqlTranslation:
    """`notes` say which meaning was taken where dialects of SQL differ, and how to read a join's lists."""

    cdql: str
    notes: list[str]


def translate(sql: str, catalog: Catalog) -> SqlTranslation:
    """Raises `Untranslatable`. The result has yet to be compiled."""
    select = read_select(sql)
    types = _types(select, catalog)
    writer = ExpressionWriter(types)
    items = [(writer.resolved(node), name) for node, name in _with_stars_expanded(select, types)]
    conditions = [part for each in select.conditions for part in _conjuncts(writer.resolved(each))]
    order = [(_item_named(key, items) or writer.resolved(key), down) for key, down in select.order]
    aggregates = _are_aggregates(select, items)
    ranked = aliases_in(*(key for key, _ in order), *(node for node, _ in items if aggregates))
    main, link = _main_alias(select, list(types), items, conditions, ranked)
    if any(len(aliases_in(node)) > 1 for node, _ in items):
        raise Untranslatable(_ONCE)
    if any(is_aggregate(node) for each in conditions for node in nodes_in(each)):
        raise Untranslatable("An aggregate cannot stand in WHERE.")

    notes = ["Nulls sort last."] if order else []
    if any(node.kind == "like" for each in conditions for node in nodes_in(each)):
        notes.append("(?i) ignores letter case.")
    if link and (others := aliases_in(*(node for node, _ in items)) - {main}):
        notes.append(f"Each alias gets a list, and {writer.value(link)} is the id of a row's {others.pop()}.")
        if (link, "") not in items and (SqlNode("star", table=main), "") not in items:
            items.append((link, ""))
        if select.limit or select.offset:  # without a sort key, every list would be paged
            order = order or [(SqlNode("column", "id", table=main), False)]

    clauses = [
        f"pull ({', '.join(_item(writer, node, name, main) for node, name in items)})",
        f"define {', '.join(_definitions(writer, types, conditions, main))}",
    ]
    if order:
        clauses.append("sort by " + ", ".join(writer.value(key) + " desc" * down for key, down in order))
    clauses += [f"{word} {n}" for word, n in (("limit", select.limit), ("offset", select.offset)) if n]
    return SqlTranslation(" ".join(clauses), notes)


def _types(select: Select, catalog: Catalog) -> dict[str, EntityType]:
    if len(select.tables) > 2:
        raise Untranslatable(f"Only a join of two tables is translated. {_ONCE}")
    types: dict[str, EntityType] = {}
    for table, alias in select.tables:
        known = spelt(table, catalog) or spelt(table, [name.rpartition(":")[2] for name in catalog])
        found = catalog.get(known or "") or next(
            (t for n, t in catalog.items() if n.endswith(f":{known}")), None
        )
        if not known or found is None:
            raise Untranslatable(f"No provider gives entities of type {table!r}. {suggest(table, catalog)}")
        taken = {*types, *(name for _, name in select.tables), *(name for _, name in select.items)}
        name = alias or next((each for each in (table[0].lower(), table.lower()) if each not in taken), table)
        if spelt(name, types):
            raise Untranslatable("Each table needs an alias of its own.")
        types[name] = found
    return types


def _with_stars_expanded(select: Select, types: dict[str, EntityType]) -> Iterator[tuple[SqlNode, str]]:
    for node, name in select.items:
        if node == SqlNode("star"):
            yield from ((SqlNode("star", table=alias), name) for alias in types)
        else:
            yield node, name


def _conjuncts(node: SqlNode) -> list[SqlNode]:
    return [each for part in node.parts for each in _conjuncts(part)] if node.kind == "and" else [node]


def _item_named(key: SqlNode, items: _Items) -> SqlNode | None:
    """The item that a sort key gives by its position or its name."""
    if key.kind == "number":
        before = items[: int(key.text)] if key.text.isdigit() else []
        if not before or len(before) < int(key.text) or any(node.kind == "star" for node, _ in before):
            raise Untranslatable(f"It cannot be translated at ORDER BY {key.text}.")
        return before[-1][0]
    if key.kind in ("column", "quoted") and not key.table:
        return next((node for node, name in items if name.casefold() == key.text.casefold()), None)
    return None


def _are_aggregates(select: Select, items: _Items) -> bool:
    def reads_a_row(node: SqlNode) -> bool:
        return not is_aggregate(node) and (bool(node.table) or any(map(reads_a_row, node.parts)))

    nodes = [node for node, _ in items] + [key for key, _ in select.order]
    if not any(is_aggregate(each) for node in nodes for each in nodes_in(node)):
        return False
    if any(reads_a_row(node) for node, _ in items) or select.order or select.limit or select.offset:
        raise Untranslatable("In CDQL an aggregate covers all the rows, and is neither grouped nor paged.")
    return True


def _main_alias(
    select: Select, aliases: list[str], items: _Items, conditions: list[SqlNode], ranked: set[str]
) -> tuple[str, SqlNode | None]:
    """The alias whose entities are SQL's rows, and its column that holds the other's id."""
    shown = aliases_in(*(node for node, _ in items))
    if select.is_distinct:
        has_id = any(node.kind == "star" or (node.kind, node.text) == ("column", "id") for node, _ in items)
        if not has_id or len(shown | ranked) > 1:
            raise Untranslatable("CDQL has no DISTINCT: each row is an entity, with its id.")
        main, link = shown.pop(), None
    elif len(aliases) == 1:
        main, link = aliases[0], None
    else:
        links = [
            own
            for each in conditions
            if each.kind == "=" and all(part.kind == "column" for part in each.parts)
            for own, other in (each.parts, each.parts[::-1])
            if other.text == "id" and own.table != other.table and ranked <= {own.table}
        ]
        if not links:
            raise Untranslatable(_ONCE)
        link = max(links, key=lambda column: column.table in shown)
        main = link.table
    if len(aliases) > 1 and not any(len(aliases_in(each)) > 1 for each in conditions):
        raise Untranslatable(_ONCE)
    return main, link


def _item(writer: ExpressionWriter, node: SqlNode, name: str, main: str) -> str:
    def counting_main(node: SqlNode) -> SqlNode:
        if node == SqlNode("star"):
            return SqlNode("star", table=main)
        return SqlNode(node.kind, node.text, tuple(map(counting_main, node.parts)), node.table)

    text = f"{written_name(node.table)}.*" if node.kind == "star" else writer.value(counting_main(node))
    return f"{text} as {written_name(name)}" if name else text


def _definitions(
    writer: ExpressionWriter, types: dict[str, EntityType], conditions: list[SqlNode], main: str
) -> Iterator[str]:
    def owner(condition: SqlNode) -> str:
        mentioned = aliases_in(condition)
        return mentioned.pop() if len(mentioned) == 1 else main

    for alias, entity_type in types.items():
        own = [each for each in conditions if owner(each) == alias]
        where = " and ".join(writer.condition(each, AND if own[1:] else OR) for each in own)
        type_name = ":".join(map(written_name, entity_type.name.split(":", 1)))
        yield f"entity {written_name(alias)} is from {type_name}" + (f" where {where}" if where else "")
