"""The query compiler: from a query's text to a runnable `Query`, through a plan cache."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from acoca.cdql import syntax
from acoca.cdql.evaluation import Query
from acoca.cdql.functions import BUILT_IN
from acoca.cdql.inference import situation_functions
from acoca.cdql.normalize import SyntaxIssue, extract_literals
from acoca.cdql.plan import QueryPlan
from acoca.cdql.planner import build_plan
from acoca.cdql.remedies import with_remedy
from acoca.config import Limits
from acoca.config.catalog import Catalog

MAX_PLANS = 1024
MAX_PLAN_BYTES = 32 * 2**20
_PLAN_BYTES_PER_CHARACTER = 300  # of its shape, for a text that is all comparisons


class Compiler:
    """Compiles queries, and caches their plans.

    Serves one catalog: make a new compiler when the providers or the situations change.
    """

    def __init__(self, catalog: Catalog, limits: Limits, situations: Iterable[str] = ()) -> None:
        self._functions = BUILT_IN | situation_functions(situations, catalog)
        self._catalog = catalog
        self._limits = limits.model_copy(update={"nesting": min(limits.nesting, syntax.DEEPEST_NESTING)})
        self._plans: OrderedDict[str, QueryPlan] = OrderedDict()  # by shape, the least recently used first
        self._plan_bytes = 0

    @staticmethod
    def warm_up() -> None:
        """Build the parser now, so that the first query does not miss its deadline for it."""
        from acoca.cdql.parser import parse

        parse(extract_literals("pull (e) define entity e is from E")[0], syntax.DEEPEST_NESTING)

    def compile(self, text: str, params: Mapping[str, Any]) -> Query:
        """Raises QueryError, with the line and column in `text`."""
        try:
            return self._compile(text, params)
        except SyntaxIssue as issue:
            remedied = with_remedy(issue, text, self._catalog, partial(self._issue_in, params=params))
            raise remedied.within(text) from None

    def _compile(self, text: str, params: Mapping[str, Any]) -> Query:
        shape, literals = extract_literals(text)
        plan = self._plans.get(shape)
        if plan is None:
            plan = self._plan(text, shape)
        else:
            self._plans.move_to_end(shape)
        return Query(plan, text, [fit(read(literals, params)) for read, fit in plan.constants])

    def _issue_in(self, text: str, params: Mapping[str, Any]) -> SyntaxIssue | None:
        try:
            self._compile(text, params)
        except SyntaxIssue as issue:
            return issue
        return None

    def _plan(self, text: str, shape: str) -> QueryPlan:
        from acoca.cdql.parser import parse  # imports lark

        statement = parse(shape, self._limits.nesting)
        if isinstance(statement, syntax.Create):
            raise SyntaxIssue(statement.mark, "This is not a query. Send it to POST /v1/situations.")
        plan = build_plan(statement, text, shape, self._catalog, self._functions, self._limits)
        if shape in self._plans:  # compiled by another query while this one gave way
            return self._plans[shape]
        self._plans[shape] = plan
        self._plan_bytes += len(shape) * _PLAN_BYTES_PER_CHARACTER
        while len(self._plans) > MAX_PLANS or self._plan_bytes > MAX_PLAN_BYTES:
            evicted, _ = self._plans.popitem(last=False)
            self._plan_bytes -= len(evicted) * _PLAN_BYTES_PER_CHARACTER
        return plan
