"""Query plans: what is worked out once for a shape of query, and shared by every query of that shape."""

from __future__ import annotations

from dataclasses import dataclass, field

from acoca.cdql.conditions import Condition, weakened
from acoca.cdql.constants import Fit, Reader
from acoca.cdql.matcher import Matcher
from acoca.cdql.output import Output
from acoca.cdql.terms import Use
from acoca.config import Limits
from acoca.config.catalog import EntityType

_MAX_PARTIAL_MATCHERS = 8


@dataclass(frozen=True, slots=True, eq=False)
class SubQuery:
    """One `entity … is from …`.

    `line` and `column` are those in the first text of this shape; `Evaluation.error` is right for any.
    """

    alias: str
    type: EntityType
    refers_to: frozenset[str]  # the aliases that its condition mentions
    attributes: frozenset[str]  # all that the whole query needs of it, without `id`
    screened: frozenset[str]  # those that its own condition mentions, `id` included
    linked: frozenset[str]  # those of `screened` that share a comparison with another alias
    uses_age: bool
    line: int
    column: int

    mark: int
    condition: Condition
    joined: tuple[str, ...]  # the aliases that it is combined with row by row, not through an aggregate
    matcher: Matcher
    read_of_candidates: frozenset[str]  # by its own condition; like the next two, values rather than ages
    read_of_matches: frozenset[str]  # by sorting, aggregates and other aliases
    read_of_returned: frozenset[str]
    _partial_matchers: dict[frozenset[Use], Matcher] = field(default_factory=dict)

    def matcher_knowing(self, known: frozenset[Use]) -> Matcher:
        """Keeps every row that could match, judging only by these of the condition's uses."""
        matcher = self._partial_matchers.get(known)
        if matcher is None:
            if len(self._partial_matchers) >= _MAX_PARTIAL_MATCHERS:
                self._partial_matchers.clear()
            others = [alias for alias in self.joined if any(use.alias == alias for use in known)]
            matcher = Matcher(self.alias, weakened(self.condition, known.__contains__), others)
            self._partial_matchers[known] = matcher
        return matcher


@dataclass(frozen=True, slots=True, eq=False)
class QueryPlan:
    """A compiled query, without its constants.

    Hashable by identity. Each of `subqueries` comes after those that it refers to.
    """

    subqueries: tuple[SubQuery, ...]
    constants: tuple[tuple[Reader, Fit], ...]
    output: Output
    limits: Limits
    trigger: Matcher | None

    @property
    def is_push(self) -> bool:
        return self.trigger is not None
