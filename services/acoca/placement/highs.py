"""A mixed-integer programme, built a column and a row at a time, and solved by HiGHS."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import highspy
import numpy as np

_TOLERANCE = 1e-9
_RELATIVE_GAP = 1e-7

NEARLY_FULL = 1 - 1e-8
"""The most that a row may allow of a capacity, to stay below it despite the solver's tolerance."""


class SolverOutcome(NamedTuple):
    values: list[float] | None
    bound: float
    """Infinite if the programme has no solution."""


class Programme:
    """A mixed-integer programme to minimise. Every column is at least 0."""

    def __init__(self) -> None:
        self._costs: list[float] = []
        self._uppers: list[float] = []
        self._whole: list[bool] = []
        self._row_lowers: list[float] = []
        self._row_uppers: list[float] = []
        self._starts = [0]
        self._columns: list[int] = []
        self._factors: list[float] = []

    def binary(self, cost: float = 0.0) -> int:
        column = self.real(cost, 1.0)
        self._whole[column] = True
        return column

    def real(self, cost: float = 0.0, upper: float = math.inf) -> int:
        self._costs.append(cost)
        self._uppers.append(upper)
        self._whole.append(False)
        return len(self._costs) - 1

    def row(
        self, terms: Iterable[tuple[int, float]], lower: float = -math.inf, upper: float = math.inf
    ) -> None:
        for column, factor in terms:
            self._columns.append(column)
            self._factors.append(factor)
        self._starts.append(len(self._columns))
        self._row_lowers.append(lower)
        self._row_uppers.append(upper)

    def solve(
        self, time_limit_s: float, start: Mapping[int, float] | None = None, max_nodes: int | None = None
    ) -> SolverOutcome:
        """`start` is a solution's columns that are not 0."""
        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("time_limit", max(time_limit_s, 0.001))
        solver.setOptionValue("mip_rel_gap", _RELATIVE_GAP)
        solver.setOptionValue("mip_abs_gap", 0.0)
        solver.setOptionValue("mip_feasibility_tolerance", _TOLERANCE)
        if max_nodes is not None:
            # A restart repeats the work at the root, which the node limit does not count.
            solver.setOptionValue("mip_max_nodes", max_nodes)
            solver.setOptionValue("mip_allow_restart", False)
        solver.passModel(self._model())
        if start:
            values = np.zeros(len(self._costs))
            values[list(start)] = list(start.values())
            solver.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return SolverOutcome(None, math.inf)
        info = solver.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else -math.inf
        return SolverOutcome(list(solver.getSolution().col_value) if found else None, bound)

    def _model(self) -> highspy.HighsLp:
        model, kinds = highspy.HighsLp(), highspy.HighsVarType
        model.num_col_, model.num_row_ = len(self._costs), len(self._row_lowers)
        model.col_cost_ = np.array(self._costs)
        model.col_lower_, model.col_upper_ = [0.0] * len(self._costs), self._uppers
        model.row_lower_, model.row_upper_ = self._row_lowers, self._row_uppers
        model.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in self._whole]
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_, matrix.value_ = self._starts, self._columns, self._factors
        return model
