"""`exact`: the optimum, or the best plan within the time limit and how far from the optimum it may be."""

from __future__ import annotations

import time

from acoca.placement.indexed import Indexed
from acoca.placement.milp import improve
from acoca.placement.packing import allowed_sites
from acoca.placement.plan import Candidates, Solution, SolverOptions
from acoca.placement.problem import PlacementProblem
from acoca.placement.search import annealed


def exact(
    problem: PlacementProblem, options: SolverOptions, candidates: Candidates | None = None
) -> Solution:
    """With `candidates`, the plan, the bound and `DoesNotFit` all speak of those sites only."""
    deadline_s = time.monotonic() + options.time_limit_s
    indexed = Indexed(problem)
    allowed = allowed_sites(indexed, candidates)
    return improve(indexed, allowed, annealed(indexed, allowed, options, deadline_s), deadline_s)
