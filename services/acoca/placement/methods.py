"""The registry of placement methods, and `solve`, which runs one and evaluates its plan."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from acoca.placement.evaluation import PlanEvaluation, evaluate
from acoca.placement.fit import check_fit
from acoca.placement.plan import PlacementPlan, Solution, SolverOptions
from acoca.placement.problem import PlacementProblem

Method = Callable[[PlacementProblem, SolverOptions], Solution]


@dataclass(frozen=True, slots=True)
class MethodSpec:
    """One row of the registry. `path` is "module:function", which is imported only when it is loaded."""

    path: str
    needs_model: bool = False
    """Whether it takes a trained `CnnModel` before the arguments of a `Method`."""

    def load(self) -> Callable[..., Solution]:
        method: Callable[..., Solution] = resolve_name(self.path)
        return method


METHODS = {
    "search": MethodSpec("acoca.placement.search:search"),
    "exact": MethodSpec("acoca.placement.exact:exact"),
    "greedy": MethodSpec("acoca.placement.greedy:greedy"),
    "cnn": MethodSpec("acoca.placement.cnn.methods:cnn", needs_model=True),
    "cnn-rmilp": MethodSpec("acoca.placement.cnn.methods:cnn_rmilp", needs_model=True),
    "cnn-hcls": MethodSpec("acoca.placement.cnn.methods:cnn_hcls", needs_model=True),
}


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
    method = method or METHODS[name].load()
    began_s = time.perf_counter()
    solution = method(problem, options)
    seconds = time.perf_counter() - began_s
    return PlacementResult(name, solution.plan, evaluate(problem, solution.plan), seconds, solution.bound)
