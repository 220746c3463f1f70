"""The state that compiled expressions read while one query is evaluated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from acoca.cdql.table import Table
from acoca.cdql.values import Row
from acoca.domain.turns import give_way


class OutOfSteps(Exception):
    """The bound on join work was reached."""


class Frame:
    """The run-time state of one evaluation: constants, tables, current rows and the join budget."""

    __slots__ = ("constants", "current", "matches", "memo", "now", "steps_left", "tables")

    def __init__(self, constants: list[Any], now: float, steps: int) -> None:
        self.constants = constants
        self.now = now
        self.steps_left = steps
        self.tables: dict[str, Table] = {}
        self.matches: dict[str, Sequence[Row]] = {}  # the result of each alias selected so far
        self.current: dict[str, Row] = {}  # the row that each alias stands for at this moment
        self.memo: dict[object, Any] = {}  # derived from `matches`, and dropped when they change

    def spend(self, steps: int) -> None:
        self.steps_left -= steps
        if self.steps_left < 0:
            raise OutOfSteps
        give_way()

    def combinations(self, aliases: Sequence[str]) -> Iterator[None]:
        """Makes each combination of these aliases' matches current in turn, at a step apiece."""
        for rows in product(*(self.matches[alias] for alias in aliases)):
            self.spend(1)
            self.current.update(zip(aliases, rows, strict=True))
            yield

    def matches_table(self, alias: str) -> Table:
        """An alias's result, to be searched by index."""
        whole = self.tables[alias]
        if len(self.matches[alias]) == len(whole.rows):
            return whole
        if alias not in self.memo:
            self.memo[alias] = Table(self.matches[alias], whole.observed_at)
        table: Table = self.memo[alias]
        return table
