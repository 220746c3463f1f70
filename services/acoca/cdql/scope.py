"""Name resolution: looks up the names in an expression, and compiles it into a term."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from acoca.cdql import syntax
from acoca.cdql.arithmetic import compile_arithmetic, quantity
from acoca.cdql.constants import Fit, Reader, fit_to, is_constant, reader
from acoca.cdql.nested import compile_nested
from acoca.cdql.normalize import SyntaxIssue
from acoca.cdql.terms import KIND_NAMES, ColumnRef, Kind, Term, Use
from acoca.cdql.values import View, as_instant, as_text
from acoca.config.catalog import Catalog, EntityType
from acoca.domain.suggest import suggest
from acoca.domain.turns import give_way

VIEWS: dict[Kind, View] = {"time": as_instant, "key": as_text}


@dataclass(frozen=True, slots=True)
class Function:
    """A function that queries can call.

    `build` is given a call with as many arguments as `parameters` names, less any of the `optional` last.
    """

    parameters: tuple[str, ...]
    build: Callable[[Scope, syntax.FunctionCall], Term]
    picks: bool = False  # a situation function: its name is exact, and `.situation` may follow a call
    optional: int = 0
    is_operator: bool = False  # pulled as arithmetic is: into the rows of its alias


class Scope:
    """The aliases and functions of one query. `constants` grows as its expressions are compiled."""

    def __init__(self, types: Mapping[str, EntityType], functions: Mapping[str, Function], nesting: int):
        self.constants: list[tuple[Reader, Fit]] = []
        self.operators = 0  # how many have been compiled
        self._types = types
        self._functions = functions
        self._nesting = nesting

    def type_of(self, alias: str, mark: int) -> EntityType:
        if alias not in self._types:
            raise SyntaxIssue(mark, f"No entity is defined as {alias!r}. {suggest(alias, self._types)}")
        return self._types[alias]

    def whole_entity(self, node: syntax.Node) -> str | None:
        """The alias, if the node is `alias` or `alias.*`."""
        match node:
            case syntax.Name(name=alias) | syntax.AttributeRef(alias=alias, name=None):
                self._reject_bare_attribute(node)
                self.type_of(alias, node.mark)
                return alias
        return None

    def term(self, node: syntax.Node) -> Term:
        give_way()
        match node:
            case syntax.AttributeRef(name=syntax.Name() as name):
                return self.attribute(node.alias, name, node.mark)
            case syntax.NestedValue():
                return compile_nested(self, node)
            case syntax.Arithmetic():
                return compile_arithmetic(self, node)
            case syntax.Duration():
                return quantity(self, node)
            case syntax.FunctionCall():
                term = self.call(node)
                if term.only_pulled:
                    raise SyntaxIssue(node.mark, term.only_pulled)
                return term
            case syntax.Predicate() | syntax.Connective():
                raise SyntaxIssue(node.mark, "A value is needed here, not a condition.")
        if alias := self.whole_entity(node):
            raise SyntaxIssue(
                node.mark, f"{alias!r} is an entity. Name an attribute of it, such as {alias}.id."
            )
        return self.constant(node, fit_to("any", None, "The other value", node.mark))

    def term_of_kind(self, node: syntax.Node, kind: Kind, role: str) -> Term:
        """A term that can be of this kind. `role` names its place in an error."""
        if is_constant(node):
            return self.constant(node, fit_to(kind, None, role, node.mark))
        term = self.term(node)
        if term.kind not in (kind, "any"):
            raise SyntaxIssue(
                node.mark, f"{role} is {KIND_NAMES[kind]}, but {term.label} is {KIND_NAMES[term.kind]}."
            )
        return term

    def constant(self, node: syntax.Node, fit: Fit) -> Term:
        index = len(self.constants)
        self.constants.append((reader(node, self._nesting), fit))
        return Term(lambda frame: frame.constants[index], "The other value", constant=index)

    def attribute(self, alias: str, name: syntax.Name, mark: int) -> Term:
        entity_type, attribute = self.type_of(alias, mark), name.name
        if attribute != "id" and attribute not in entity_type.attributes:
            hint = suggest(attribute, ["id", *entity_type.attributes])
            raise SyntaxIssue(name.mark, f"{entity_type.name} has no attribute {attribute!r}. {hint}")
        return Term(
            lambda frame: frame.current[alias].get(attribute),
            f"{alias}.{attribute}",
            kind_of(entity_type, attribute),
            None if attribute == "id" else entity_type.attributes[attribute].unit,
            (Use(alias, attribute),),
            ColumnRef(alias, attribute),
        )

    def function(self, call: syntax.FunctionCall) -> Function:
        function = self._functions.get(call.name) or self._functions.get(call.name.lower())
        if function is None or (function.picks and call.name not in self._functions):
            raise SyntaxIssue(
                call.mark, f"There is no function {call.name!r}. {suggest(call.name, self._functions)}"
            )
        return function

    def call(self, call: syntax.FunctionCall) -> Term:
        function = self.function(call)
        if not 0 <= len(function.parameters) - len(call.parts) <= function.optional:
            usage = f"{call.name}({', '.join(function.parameters)})"
            raise SyntaxIssue(call.mark, f"Wrong number of arguments: write {usage}.")
        if call.pick and not function.picks:
            raise SyntaxIssue(call.pick.mark, f"{call.name}() has no situations to pick from.")
        return function.build(self, call)

    def _reject_bare_attribute(self, node: syntax.Node) -> None:
        if isinstance(node, syntax.Name) and node.name not in self._types:
            for alias, entity_type in self._types.items():
                if node.name == "id" or node.name in entity_type.attributes:
                    raise SyntaxIssue(
                        node.mark, f"An attribute needs its alias. Did you mean '{alias}.{node.name}'?"
                    )


def find_type(entity: syntax.EntityDefinition, catalog: Catalog) -> EntityType:
    name = entity.type.name
    prefixed = [known for known in catalog if known.endswith(f":{name}")]
    for spelling in (f"{entity.prefix}:{name}" if entity.prefix else name, name):
        if spelling in catalog:
            return catalog[spelling]
    if len(prefixed) == 1 and entity.prefix is None:
        return catalog[prefixed[0]]
    raise SyntaxIssue(
        entity.type.mark, f"No provider gives entities of type {name!r}. {suggest(name, catalog)}"
    )


def is_stable(entity_type: EntityType, attribute: str) -> bool:
    return attribute == "id" or entity_type.attributes[attribute].stable


def kind_of(entity_type: EntityType, attribute: str) -> Kind:
    if attribute == "id":
        return "key"
    declared = entity_type.attributes[attribute].type
    if declared in (None, "text") and any(
        attribute in p.placeholders for p in entity_type.providers.values()
    ):
        return "key"
    return "number" if declared == "integer" else declared or "any"
