"""The compiler of the output clauses: `pull`, `sort by`, `limit` and `offset`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from acoca.cdql import syntax
from acoca.cdql.constants import fit_count, is_constant
from acoca.cdql.functions import order_key
from acoca.cdql.normalize import COMMENT, NUMBER, SIGNED, STRING, SyntaxIssue
from acoca.cdql.output import Output, PulledValue, projection
from acoca.cdql.scope import Scope
from acoca.cdql.terms import Ordering, Term, Use, row_aliases


class OutputBuilder:
    """Builds an `Output`. `pulled` and `sorted_by` gather what the output reads."""

    def __init__(self, scope: Scope, shape: str) -> None:
        self.pulled: list[Use] = []
        self.sorted_by: list[Use] = []
        self._scope = scope
        self._shape = shape
        self._fields: dict[str, dict[str, str]] = {}
        self._values: list[PulledValue] = []
        self._computed: dict[str, list[PulledValue]] = {}
        self._named: dict[str, Term] = {}

    def build(self, pull: syntax.Pull, depths: Mapping[str, int]) -> Output:
        """`depths` says how long a chain of references starts at each alias."""
        for item in pull.items:
            self._add(item)
        for item in pull.items:
            if item.name and item.name.name in self._fields.keys() & {value.name for value in self._values}:
                raise SyntaxIssue(item.name.mark, f"{item.name.name!r} already names a pulled entity.")
        orderings = self._orderings(pull.sort_keys, depths)
        limit, offset = self._count("limit", pull.limit), self._count("offset", pull.offset)
        paged = frozenset(
            orderings if pull.sort_keys else row_aliases(self.pulled) if limit or offset else ()
        )
        projections = {alias: projection(fields) for alias, fields in self._fields.items()}
        return Output(projections, self._computed, self._values, orderings, paged, limit, offset)

    def _add(self, item: syntax.Item) -> None:
        node = item.value
        if alias := self._scope.whole_entity(node):
            if item.name:
                raise SyntaxIssue(
                    item.name.mark, "'as' names an attribute or a function, not a whole entity."
                )
            for attribute in ("id", *self._scope.type_of(alias, node.mark).attributes):
                self._add_field(alias, attribute, attribute, node.mark)
            return
        if is_constant(node) or isinstance(node, syntax.Duration):
            raise SyntaxIssue(node.mark, "Only entities, attributes, functions and arithmetic can be pulled.")
        term = self._scope.call(node) if isinstance(node, syntax.FunctionCall) else self._scope.term(node)
        if item.name:
            if item.name.name in self._named:
                raise SyntaxIssue(item.name.mark, f"The name {item.name.name!r} is given twice.")
            self._named[item.name.name] = term
        if term.column:
            alias, attribute, _ = term.column
            self._add_field(alias, item.name.name if item.name else attribute, attribute, node.mark)
            return
        pulled = PulledValue(item.name.name if item.name else self._own_text(item), term)
        is_function = isinstance(node, syntax.FunctionCall) and not self._scope.function(node).is_operator
        if is_function or len(term.aliases) != 1:
            self._values.append(pulled)
        else:
            self._add_computed(term.aliases[0], pulled, node.mark)
        self.pulled += term.uses

    def _add_computed(self, alias: str, pulled: PulledValue, mark: int) -> None:
        fields, computed = self._fields.setdefault(alias, {}), self._computed.setdefault(alias, [])
        if pulled.name in ("id", *fields, *(other.name for other in computed)):
            raise SyntaxIssue(mark, f"The rows of {alias!r} already have a field {pulled.name!r}.")
        computed.append(pulled)

    def _add_field(self, alias: str, name: str, attribute: str, mark: int) -> None:
        fields = self._fields.setdefault(alias, {})
        is_computed = any(pulled.name == name for pulled in self._computed.get(alias, ()))
        if is_computed or attribute != ("id" if name == "id" else fields.setdefault(name, attribute)):
            raise SyntaxIssue(mark, f"The rows of {alias!r} already have a field {name!r}.")
        self.pulled.append(Use(alias, attribute))

    def _own_text(self, item: syntax.Item) -> str | tuple[int, int]:
        start, end = item.span
        match item.value:
            case syntax.FunctionCall() as call:
                start, end = call.mark, call.end
            case syntax.NestedValue(parts=(syntax.AttributeRef(name=syntax.Name() as name), *steps)):
                keys = [step.value for step in steps if isinstance(step, syntax.InlineLiteral)]
                if len(keys) == len(steps):
                    return ".".join(map(str, (name.name, *keys)))
                if start == item.value.mark:
                    start = name.mark
        written = self._shape[start:end]
        return (start, end) if any(hole in written for hole in (NUMBER, SIGNED, STRING, COMMENT)) else written

    def _orderings(
        self, keys: Sequence[syntax.SortKey], depths: Mapping[str, int]
    ) -> Mapping[str, list[Ordering]]:
        shown = row_aliases(self.pulled)
        orderings: dict[str, list[Ordering]] = {}
        for key in keys:
            node = key.value
            named = self._named.get(node.name) if isinstance(node, syntax.Name) else None
            term = named or self._scope.term(node)
            if term.only_pulled:
                raise SyntaxIssue(node.mark, term.only_pulled)
            if not term.aliases:
                raise SyntaxIssue(node.mark, "A sort key is a value of each entity, such as p.free.")
            ordering = Ordering(term, order_key(term, node.mark), key.descending)
            # Car parks found near a car are what is being ranked, whichever the key mentions first.
            ranks = {
                alias: (alias in self._fields, depths[alias]) for alias in term.aliases if alias in shown
            }
            for alias in (alias for alias in ranks if ranks[alias] == max(ranks.values())):
                orderings.setdefault(alias, []).append(ordering)
                self.sorted_by += term.uses
        return orderings

    def _count(self, keyword: str, node: syntax.Node | None) -> Term | None:
        return None if node is None else self._scope.constant(node, fit_count(keyword, node.mark))
