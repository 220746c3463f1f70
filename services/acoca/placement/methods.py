"""The methods by name. Whatever one answers is judged by the same evaluator."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from acoca.placement.evaluation import PlanEvaluation, evaluate
from acoca.placement.fit import check_fit
from acoca.placement.plan import PlacementPlan, Solution, SolverOptions
from acoca.placement.problem import PlacementProblem

Method = Callable[[PlacementProblem, SolverOptions], Solution]

METHODS = {
    "search": "acoca.placement.search:search",
    "exact": "acoca.placement.exact:exact",
    "greedy": "acoca.placement.greedy:greedy",
}
"""Each is a `Method`, imported when it is asked for."""


@dataclass(frozen=True, slots=True)
class PlacementResult:
    method: str
    plan: PlacementPlan
    evaluation: PlanEvaluation
    seconds: float
    bound: float | None

    @property
    def gap(self) -> float | None:
        """The share of the cost that a better plan might still save."""
        if self.bound is None:
            return None
        cost = self.evaluation.cost
        return round(max(0.0, 1 - self.bound / cost), 6) if cost > 0 else 0.0

    def as_json(self) -> dict[str, Any]:
        evaluation = self.evaluation
        return {
            "placement": self.plan.placement,
            "routes": self.plan.routes,
            "cost": evaluation.cost if math.isfinite(evaluation.cost) else None,
            "feasible": evaluation.feasible,
            "seconds": round(self.seconds, 4),
            "method": self.method,
            **({} if self.bound is None else {"bound": self.bound, "gap": self.gap}),
            **({} if evaluation.feasible else {"violations": evaluation.violations}),
        }


def solve(
    problem: PlacementProblem, name: str, options: SolverOptions, method: Method | None = None
) -> PlacementResult:
    """Runs the method of that name, or `method` under that name. Raises `NoPlan`. Safe in any thread."""
    check_fit(problem)
    if method is None:
        module, function = METHODS[name].split(":")
        method = getattr(importlib.import_module(module), function)
    began_s = time.perf_counter()
    solution = method(problem, options)
    seconds = time.perf_counter() - began_s
    return PlacementResult(name, solution.plan, evaluate(problem, solution.plan), seconds, solution.bound)
