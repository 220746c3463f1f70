"""Situation inference (Context Spaces): fits situation functions to a catalog, and gives a confidence."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.constants import fit_to
from acoca.cdql.frame import Frame
from acoca.cdql.normalize import SyntaxIssue
from acoca.cdql.scope import VIEWS, Function, Scope, find_type
from acoca.cdql.situation import Criterion, End, Range, Situation, parse_situation
from acoca.cdql.terms import KIND_NAMES, Term, Use, merged_uses
from acoca.cdql.values import FAMILIES, OPERATORS, Row
from acoca.config import Config
from acoca.config.catalog import Catalog, EntityType, build_catalog
from acoca.domain.errors import ConfigError, QueryError
from acoca.domain.suggest import suggest

_Test = Callable[[Any], Any]


class SituationError(ConfigError):
    """An error in a situation.

    `line` and `column` are within the text at `index` in the configuration's `situations`.
    """

    def __init__(self, index: int, error: QueryError) -> None:
        super().__init__(error.detail, line=error.line, column=error.column)
        self.index = index


class Inference:
    """One situation. Its sum is kept in integers, so the mean is rounded only once."""

    def __init__(self, criteria: Sequence[Criterion], alias: str, entity_type: EntityType) -> None:
        scope = Scope({alias: entity_type}, {}, 0)
        total = sum(criterion.weight for criterion in criteria)
        shares = [[c.weight * span.belief / total for span in c.ranges] for c in criteria]
        self._denominator = math.lcm(*(share.denominator for each in shares for share in each))
        self._criteria = []
        for criterion, each in zip(criteria, shares, strict=True):
            term = scope.attribute(alias, criterion.attribute, criterion.attribute.mark)
            ranges = [
                (_test(span, term), int(share * self._denominator))
                for span, share in zip(criterion.ranges, each, strict=True)
            ]
            if criterion.weight:
                self._criteria.append((criterion.attribute.name, VIEWS.get(term.kind), ranges))
        self.attributes = tuple(attribute for attribute, _, _ in self._criteria)

    def __call__(self, row: Row) -> float:
        numerator = 0
        for attribute, view, ranges in self._criteria:
            value = view(row.get(attribute)) if view else row.get(attribute)
            if value is not None:
                numerator += next((share for holds, share in ranges if holds(value)), 0)
        return numerator / self._denominator


def check_situations(config: Config) -> None:
    """Raises SituationError for the first of `config.situations` that cannot be used."""
    situation_functions(config.situations, build_catalog(config.providers))


def situation_functions(texts: Iterable[str], catalog: Catalog) -> dict[str, Function]:
    """Raises SituationError."""
    functions: dict[str, Function] = {}
    for index, text in enumerate(texts):
        try:
            situation = parse_situation(text)
            if situation.name in functions:
                raise SyntaxIssue(situation.statement.name.mark, f"{situation.name!r} is created twice.")
            functions[situation.name] = _function(situation, catalog)
        except SyntaxIssue as issue:
            raise SituationError(index, issue.within(text)) from None
        except QueryError as error:
            raise SituationError(index, error) from None
    return functions


def _function(situation: Situation, catalog: Catalog) -> Function:
    subject = situation.statement.subject
    entity_type = find_type(subject, catalog)
    inferences = {
        name: Inference(criteria, subject.alias.name, entity_type)
        for name, criteria in situation.criteria.items()
    }
    return Function(("alias",), partial(_call, entity_type, inferences), picks=True)


def _call(
    entity_type: EntityType, inferences: dict[str, Inference], scope: Scope, call: syntax.FunctionCall
) -> Term:
    argument = call.parts[0]
    alias = scope.whole_entity(argument)
    if alias is None:
        raise SyntaxIssue(argument.mark, f"{call.name}() takes the alias of a {entity_type.name}, by itself.")
    if (given := scope.type_of(alias, argument.mark).name) != entity_type.name:
        raise SyntaxIssue(
            argument.mark, f"{call.name}() is on {entity_type.name}, but {alias!r} is from {given}."
        )
    terms = {name: _term(inference, alias, f"{call.name}()") for name, inference in inferences.items()}
    if pick := call.pick:
        if pick.name not in terms:
            detail = f"{call.name} has no situation {pick.name!r}. {suggest(pick.name, terms)}"
            raise SyntaxIssue(pick.mark, detail)
        return terms[pick.name]
    first = next(iter(terms))
    if len(terms) == 1:
        return terms[first]
    spelled = first if first.isidentifier() else f"`{first}`"
    return replace(
        terms[first],
        value=lambda frame: {name: term.value(frame) for name, term in terms.items()},
        kind="any",
        reader=None,
        uses=merged_uses(term.uses for term in terms.values()),
        only_pulled=f"{call.name} has several situations. Pick one, such as {call.name}({alias}).{spelled}.",
    )


def _term(inference: Inference, alias: str, label: str) -> Term:
    def value(frame: Frame) -> float:
        row, table = frame.current[alias], frame.tables.get(alias)
        return table.derived(inference, row) if table else inference(row)

    uses = tuple(Use(alias, name) for name in inference.attributes)
    return Term(value, label, "number", uses=uses, reader=lambda _: inference)


def _test(span: Range, term: Term) -> _Test:
    if term.kind == "point":
        raise SyntaxIssue(span.mark, f"{term.label} is a point, which no range can hold.")
    low, high = _fitted(span.low, term), _fitted(span.high, term)
    if span.low and span.low is span.high:
        return partial(OPERATORS["="], low)
    if term.kind in ("boolean", "key"):
        raise SyntaxIssue(
            span.mark, f"{term.label} is {KIND_NAMES[term.kind]}. Give single values, not a range."
        )
    tests = []
    if span.low:
        tests.append(partial(OPERATORS["<=" if span.low.included else "<"], low))
    if span.high:
        tests.append(partial(OPERATORS[">=" if span.high.included else ">"], high))
    if span.low and span.high:
        if FAMILIES[type(low)] != FAMILIES[type(high)]:
            raise SyntaxIssue(span.mark, "The two ends of a range must be of one kind.")
        if low > high or (low == high and not (span.low.included and span.high.included)):
            raise SyntaxIssue(span.mark, "No value is in this range. Its lower end comes first.")
    return lambda value: all(test(value) for test in tests)


def _fitted(end: End | None, term: Term) -> Any:
    return end and fit_to(term.kind, term.unit, term.label, end.mark)(end.value)
