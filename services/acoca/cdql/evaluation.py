"""Query evaluation: a compiled query, and one run of it over the tables that the caller loads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from acoca.cdql.bindings import confined, confined_together
from acoca.cdql.frame import Frame, OutOfSteps
from acoca.cdql.normalize import SyntaxIssue
from acoca.cdql.plan import QueryPlan, SubQuery
from acoca.cdql.scope import is_stable
from acoca.cdql.table import Table
from acoca.cdql.values import Row
from acoca.domain.errors import QueryError
from acoca.domain.turns import give_way

_Kept = TypeVar("_Kept")


class Query:
    """A shared plan, with the text and the constants of one request."""

    __slots__ = ("constants", "plan", "text")

    def __init__(self, plan: QueryPlan, text: str, constants: list[Any]) -> None:
        self.plan = plan
        self.text = text
        self.constants = constants

    def start(self, now: float) -> Evaluation:
        """`now`, in seconds since the epoch, is what `now()` and `age()` go by."""
        return Evaluation(self, now)


class Evaluation:
    """One run of a query. Call `select` for each sub-query, after those it refers to, and then `results`."""

    __slots__ = ("_frame", "_pruning_steps", "_query")

    def __init__(self, query: Query, now: float) -> None:
        self._query = query
        self._pruning_steps = steps = query.plan.limits.join_steps
        self._frame = Frame(query.constants, now, steps)

    def bindings(self, sub: SubQuery, name: str, *, limited: bool = False) -> list[str] | None:
        """The distinct values, as text, to which the condition confines an attribute; None if it does not.

        An alias that is not selected yet confines nothing. If `limited`, too many values are a QueryError.
        """
        if name not in sub.screened:
            return None
        try:
            values = confined(sub.condition, sub.alias, name, self._frame)
        except OutOfSteps:
            raise self._too_much_work(sub.mark) from None
        most = self._query.plan.limits.bound_values
        if limited and values is not None and len(values) > most:
            detail = (
                f"{sub.alias}.{name} is bound to {len(values)} values, over {most} (limits.bound_values)."
            )
            raise self.error(sub, detail)
        return values

    def joint_bindings(self, sub: SubQuery, names: Sequence[str]) -> list[tuple[str, ...]] | None:
        """The combinations of these attributes' `bindings` that can occur together. None if any can."""
        return self._within_pruning_budget(
            lambda frame: confined_together(sub.condition, sub.alias, names, frame), None
        )

    def may_match(self, sub: SubQuery, known: Row) -> bool:
        """False only if the condition fails whatever the unknowns are.

        Unknown are the attributes absent from `known`, their ages, and the aliases not yet selected.
        """
        give_way()
        selected = self._frame.matches
        uses = frozenset(
            use
            for use in sub.condition.uses
            if (not use.age and use.attribute in known if use.alias == sub.alias else use.alias in selected)
        )
        matcher = sub.matcher_knowing(uses)
        return self._within_pruning_budget(lambda frame: bool(matcher.keep(frame, [known])), True)

    def select(self, sub: SubQuery, table: Table) -> None:
        """Computes an alias's result. After selecting one again, select its dependents again."""
        frame = self._frame
        frame.tables[sub.alias] = table
        try:
            frame.matches[sub.alias] = sub.matcher.select(frame, table)
        except OutOfSteps:
            raise self._too_much_work(sub.mark) from None
        frame.memo.clear()

    def results(self, *, for_json: bool = False) -> dict[str, Any]:
        """Rows are new, but the lists and objects within them are the tables' own.

        If `for_json`, a long list of rows may come already encoded, as `msgspec.Raw`.
        """
        try:
            return self._query.plan.output.results(self._frame, self._query.text, for_json)
        except OutOfSteps:
            raise self._too_much_work(0) from None

    def triggered(self) -> bool:
        """Whether a push's `when` holds for some combination of the aliases' results. True if it has none."""
        trigger = self._query.plan.trigger
        try:
            return trigger is None or bool(trigger.keep(self._frame, [{}]))
        except OutOfSteps:
            raise self._too_much_work(0) from None

    def used(self, sub: SubQuery) -> list[tuple[frozenset[str], Sequence[Row]]]:
        """What `results` and `triggered` rest on: groups of attributes, with the rows they were read of."""
        frame = self._frame
        groups: list[tuple[frozenset[str], Sequence[Row]]] = []
        if sub.read_of_candidates:
            groups.append((sub.read_of_candidates, self._candidates(sub)))
        if of_matches := sub.read_of_matches - sub.read_of_candidates:
            groups.append((of_matches, frame.matches[sub.alias]))
        if of_returned := sub.read_of_returned - sub.read_of_matches - sub.read_of_candidates:
            groups.append((of_returned, self._query.plan.output.returned(frame, sub.alias)))
        return groups

    def error(self, sub: SubQuery, detail: str) -> QueryError:
        """An error that points at the alias's definition in this query's own text."""
        return SyntaxIssue(sub.mark, detail).within(self._query.text)

    def _candidates(self, sub: SubQuery) -> Sequence[Row]:
        """The rows that newer values of their own could let in, or keep in."""
        settled = frozenset(
            use
            for use in sub.condition.uses
            if use.alias != sub.alias or use.age or is_stable(sub.type, use.attribute)
        )
        if len(settled) == len(sub.condition.uses):
            return self._frame.matches[sub.alias]
        matcher, table = sub.matcher_knowing(settled), self._frame.tables[sub.alias]
        return self._within_pruning_budget(lambda frame: matcher.select(frame, table), table.rows)

    def _within_pruning_budget(self, narrow: Callable[[Frame], _Kept], unnarrowed: _Kept) -> _Kept:
        """Ruling rows out is optional, so it has its own allowance of join work and never fails a query."""
        frame = self._frame
        steps_left, frame.steps_left = frame.steps_left, self._pruning_steps
        try:
            return narrow(frame)
        except OutOfSteps:
            return unnarrowed
        finally:
            self._pruning_steps, frame.steps_left = frame.steps_left, steps_left

    def _too_much_work(self, mark: int) -> QueryError:
        detail = (
            f"The query needs more than {self._query.plan.limits.join_steps} steps of join work "
            "(limits.join_steps). Narrow its entities, or join them by '=' or by distance."
        )
        return SyntaxIssue(mark, detail).within(self._query.text)
