"""The syntax tree: what a query says, before any name in it is looked up."""

from __future__ import annotations

from dataclasses import dataclass

DEEPEST_NESTING = 128  # compiling and evaluating recurse, so a higher limit would exhaust Python's stack


@dataclass(frozen=True, slots=True)
class Node:
    mark: int


@dataclass(frozen=True, slots=True)
class Literal(Node):
    """A number or a string: the `slot`th that was extracted from the text."""

    slot: int
    is_text: bool = False


@dataclass(frozen=True, slots=True)
class InlineLiteral(Node):
    """A value that is part of the shape: `true`, `false`, `null`, or an object's unquoted key."""

    value: bool | str | None


@dataclass(frozen=True, slots=True)
class Parameter(Node):
    name: str


@dataclass(frozen=True, slots=True)
class Name(Node):
    """A bare name, such as an alias."""

    name: str


@dataclass(frozen=True, slots=True)
class AttributeRef(Node):
    """`alias.name`, or `alias.*` if `name` is None."""

    alias: str
    name: Name | None


@dataclass(frozen=True, slots=True)
class Branch(Node):
    parts: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class List(Branch):
    pass


@dataclass(frozen=True, slots=True)
class Object(Branch):
    """`parts` holds keys and values in turn."""


@dataclass(frozen=True, slots=True)
class FunctionCall(Branch):
    """`pick` is what follows in `name(…).pick`."""

    name: str
    end: int
    pick: Name | None


@dataclass(frozen=True, slots=True)
class NestedValue(Branch):
    """`parts` holds an attribute, and then the keys and indexes that lead into its value."""


@dataclass(frozen=True, slots=True)
class Arithmetic(Branch):
    """`operator` is `+ - * /`, or `-` with one part."""

    operator: str


@dataclass(frozen=True, slots=True)
class Predicate(Branch):
    """`operator` is `= != < <= > >=`, `in`, `containsany`, `containsall`, or `null` with one part."""

    operator: str


@dataclass(frozen=True, slots=True)
class Connective(Branch):
    """`operator` is `and`, `or`, `xor`, or `not` with one part."""

    operator: str


@dataclass(frozen=True, slots=True)
class Item:
    value: Node
    name: Name | None
    span: tuple[int, int] = (0, 0)  # the marks between which it is written


@dataclass(frozen=True, slots=True)
class EntityDefinition:
    alias: Name
    prefix: str | None
    type: Name
    condition: Node | None


@dataclass(frozen=True, slots=True)
class SortKey:
    value: Node
    descending: bool


@dataclass(frozen=True, slots=True)
class Duration(Node):
    """A number with a unit after it: `10s`, but also `2km`."""

    amount: Node
    unit: str


@dataclass(frozen=True, slots=True)
class PushClauses:
    when: Node | None
    every: Node | None
    until: Node | None
    callback: Node | None


@dataclass(frozen=True, slots=True)
class Pull(Node):
    """A query. With `push`, it is a subscription's."""

    items: tuple[Item, ...]
    entities: tuple[EntityDefinition, ...]
    sort_keys: tuple[SortKey, ...]
    limit: Node | None
    offset: Node | None
    push: PushClauses | None = None


@dataclass(frozen=True, slots=True)
class Interval(Node):
    """`[low;high)` and its kin. An open end is None."""

    low: Node | None
    high: Node | None
    has_low: bool
    has_high: bool


@dataclass(frozen=True, slots=True)
class Create(Node):
    name: Name
    subject: EntityDefinition
    body: Node


Statement = Pull | Create
