"""The planner: turns a syntax tree into one sub-query for each alias that the answer depends on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from acoca.cdql import syntax
from acoca.cdql.conditions import ALWAYS, Condition, comparisons
from acoca.cdql.matcher import Matcher
from acoca.cdql.normalize import SyntaxIssue, position
from acoca.cdql.plan import QueryPlan, SubQuery
from acoca.cdql.predicates import compile_condition
from acoca.cdql.projection import OutputBuilder
from acoca.cdql.scope import Function, Scope, find_type
from acoca.cdql.terms import Use, row_aliases
from acoca.config import Limits
from acoca.config.catalog import Catalog, EntityType


def build_plan(
    pull: syntax.Pull,
    text: str,
    shape: str,
    catalog: Catalog,
    functions: Mapping[str, Function],
    limits: Limits,
) -> QueryPlan:
    """Raises `SyntaxIssue`."""
    types = _types(pull.entities, catalog, limits.aliases)
    marks = {entity.alias.name: entity.alias.mark for entity in pull.entities}
    scope = Scope(types, functions, limits.nesting)
    conditions = {entity.alias.name: _condition(scope, entity) for entity in pull.entities}
    references = {alias: {use.alias for use in c.uses} - {alias} for alias, c in conditions.items()}
    depths = _depths(references, marks)
    builder = OutputBuilder(scope, shape)
    output = builder.build(pull, depths)
    when = compile_condition(scope, pull.push.when) if pull.push and pull.push.when else ALWAYS

    order = sorted(types, key=depths.__getitem__)
    needed = {use.alias for use in (*builder.pulled, *builder.sorted_by, *when.uses)}
    for alias in reversed(order):
        if alias in needed:
            needed |= references[alias]
    order = [alias for alias in order if alias in needed]

    # A function of several aliases reads all the matches of each, however few rows are returned.
    of_matches = builder.sorted_by + [use for use in builder.pulled if use.aggregated]
    of_matches += [use for value in output.values if len(value.term.aliases) > 1 for use in value.term.uses]
    of_matches += [use for alias in order for use in conditions[alias].uses if use.alias != alias]
    of_matches += when.uses
    everything = builder.pulled + of_matches + [use for alias in order for use in conditions[alias].uses]

    def subquery(alias: str) -> SubQuery:
        condition = conditions[alias]
        joined = tuple(other for other in order if other != alias and other in row_aliases(condition.uses))
        linking = [c for c in comparisons(condition) if any(use.alias != alias for use in c.uses)]
        line, column = position(text, marks[alias])
        return SubQuery(
            alias=alias,
            type=types[alias],
            refers_to=frozenset(references[alias]),
            attributes=_attributes(alias, everything) - {"id"},
            screened=_attributes(alias, condition.uses),
            linked=_attributes(alias, (use for comparison in linking for use in comparison.uses)),
            uses_age=any(use.age and use.alias == alias for use in everything),
            line=line,
            column=column,
            mark=marks[alias],
            condition=condition,
            joined=joined,
            matcher=Matcher(alias, condition, joined),
            read_of_candidates=_values_read(alias, condition.uses),
            read_of_matches=_values_read(alias, of_matches),
            read_of_returned=_values_read(alias, builder.pulled),
        )

    trigger = None
    if pull.push:
        # `when` is the condition of an alias that has one row and no name.
        trigger = Matcher("", when, [alias for alias in order if alias in row_aliases(when.uses)])
    return QueryPlan(tuple(map(subquery, order)), tuple(scope.constants), output, limits, trigger)


def _attributes(alias: str, uses: Iterable[Use]) -> frozenset[str]:
    return frozenset(use.attribute for use in uses if use.alias == alias)


def _values_read(alias: str, uses: Iterable[Use]) -> frozenset[str]:
    return _attributes(alias, (use for use in uses if not use.age)) - {"id"}


def _types(
    entities: Iterable[syntax.EntityDefinition], catalog: Catalog, most_aliases: int
) -> dict[str, EntityType]:
    types: dict[str, EntityType] = {}
    for entity in entities:
        alias = entity.alias
        if alias.name in types:
            raise SyntaxIssue(alias.mark, f"The entity {alias.name!r} is defined twice.")
        if len(types) == most_aliases:
            raise SyntaxIssue(alias.mark, f"A query defines at most {most_aliases} aliases (limits.aliases).")
        types[alias.name] = find_type(entity, catalog)
    return types


def _condition(scope: Scope, entity: syntax.EntityDefinition) -> Condition:
    if entity.condition is None:
        return ALWAYS
    condition, alias = compile_condition(scope, entity.condition), entity.alias.name
    if any(use.aggregated and use.alias == alias for use in condition.uses):
        detail = (
            f"The condition of {alias!r} cannot aggregate {alias!r} itself. Define a second entity for that."
        )
        raise SyntaxIssue(entity.condition.mark, detail)
    return condition


def _depths(references: Mapping[str, set[str]], marks: Mapping[str, int]) -> dict[str, int]:
    """0 for an alias that refers to no other, and otherwise one more than the deepest that it refers to."""
    depths: dict[str, int] = {}
    try:
        for alias in TopologicalSorter(
            {a: sorted(others) for a, others in references.items()}
        ).static_order():
            depths[alias] = max((depths[other] + 1 for other in references[alias]), default=0)
    except CycleError as error:
        cycle = error.args[1][::-1]
        detail = f"These entities refer to each other in a cycle: {' → '.join(cycle)}."
        raise SyntaxIssue(
            marks[cycle[0]], f"{detail} Put the comparison in only one of the conditions."
        ) from None
    return depths
