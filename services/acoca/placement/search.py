"""`search`: simulated annealing, with the MILP for a packing that it misses and for the smallest problems.

1. Simulated annealing moves, swaps and reroutes flows. It may overload a site or a link at a price, which
   adapts, so that one flow can push another out. Where sites are over 85% full, it also redivides the flows
   of two sites at once.
2. Where links bind, up to 150 flows are annealed again as a population of 128 plans.
3. `exact`'s model finds a packing if annealing found none, and finishes problems of up to six flows.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

from acoca.placement.annealing import Annealer
from acoca.placement.evaluation import evaluate
from acoca.placement.fit import check_fit, no_packing
from acoca.placement.indexed import Indexed
from acoca.placement.packing import Allowed, allowed_sites, first_packing, proven_packing
from acoca.placement.plan import Candidates, PlacementPlan, Solution, SolverOptions
from acoca.placement.population import evolve
from acoca.placement.problem import PlacementProblem
from acoca.placement.search_state import Choice

_WORK_PER_PAIR = 1000
_WORK_WITHIN_A_SECOND = 240_000
_WORK_PER_FLOW = 2500
_MAX_WORK = 2_000_000
_DESCENT_PER_PAIR = 60
_SHARES = 4
_HOT, _WARM = 0.5, 0.1

_MAX_FLOWS_SOLVED = 6
_MAX_PAIRS_SOLVED = 60
_MAX_NODES = 200

_MAX_FLOWS_EVOLVED = 150
_MAX_LOADS_EVOLVED = 10_000
_MAX_SITES_EVOLVED = 10
_MAX_SWEEPS = 260
_WORK_PER_DRAW = 50


def search(
    problem: PlacementProblem, options: SolverOptions, candidates: Candidates | None = None
) -> Solution:
    """Raises `NoPlan` rather than give a plan that is not feasible. `candidates` confines flows to sites.

    Its effort is counted in moves, so a seed fixes the answer unless the time limit cuts it short.
    """
    deadline_s = time.monotonic() + options.time_limit_s
    indexed = Indexed(problem)
    allowed = allowed_sites(indexed, candidates)
    plan = annealed(indexed, allowed, options, deadline_s)
    if len(allowed) <= _MAX_FLOWS_SOLVED and sum(map(len, allowed)) <= _MAX_PAIRS_SOLVED:
        from acoca.placement.milp import improve

        plan = improve(indexed, allowed, plan, deadline_s, _MAX_NODES).plan
    return Solution(plan)


def annealed(indexed: Indexed, allowed: Allowed, options: SolverOptions, deadline_s: float) -> PlacementPlan:
    """A feasible plan. Raises `NoPlan`."""
    problem = indexed.problem
    if not problem.flows:
        return PlacementPlan({}, {})
    check_fit(problem)
    current = indexed.choices(options.start) if options.start else {}
    sites = first_packing(indexed, allowed, {flow: site for flow, (site, _) in current.items()})
    start = [
        (site, sorted(current[flow][1]) if flow in current and current[flow][0] == site else [])
        for flow, site in enumerate(sites)
    ]
    annealer = _anneal(indexed, allowed, start, options.seed, deadline_s)
    if annealer.best_cost == math.inf:
        sites = proven_packing(indexed, allowed, deadline_s - time.monotonic())
        annealer = _anneal(indexed, allowed, [(site, []) for site in sites], options.seed, deadline_s)
    plan = indexed.plan(*zip(*annealer.best, strict=True))
    if not evaluate(problem, plan).feasible:
        raise no_packing(problem)
    return plan


def _anneal(
    indexed: Indexed, allowed: Allowed, start: Sequence[Choice], seed: int, deadline_s: float
) -> Annealer:
    """Several descents find different valleys. Where links bind, a population does the rest better."""
    flows, packed = len(allowed), indexed.crowded and indexed.problem.alpha > 0
    work = max(min(_WORK_PER_PAIR * flows**2, _WORK_WITHIN_A_SECOND), min(_WORK_PER_FLOW * flows, _MAX_WORK))
    annealer = Annealer(indexed, allowed, start, seed)
    resources = len(indexed.sites) + len(indexed.link_limits)
    if flows > _MAX_FLOWS_EVOLVED or flows * resources > _MAX_LOADS_EVOLVED:
        annealer.cool(_HOT, work, deadline_s)
        return annealer
    share = work // _SHARES

    def explore(work: int) -> None:
        descents = max(1, round(work / min(share, _DESCENT_PER_PAIR * flows**2)))
        for _ in range(descents):
            if time.monotonic() < deadline_s:
                annealer.scatter()
                annealer.cool(_HOT, work // descents, deadline_s)

    explore(3 * share if packed else share // 2)
    if annealer.links_bind() and time.monotonic() < deadline_s:
        near = zip(annealer.moves.nearest, annealer.best, strict=True)
        sites = [sorted({*nearest[:_MAX_SITES_EVOLVED], site}) for nearest, (site, _) in near]
        sweeps = min(_MAX_SWEEPS, work // (_WORK_PER_DRAW * (3 if packed else 1) * flows))
        annealer.resume(evolve(indexed, sites, annealer.best, sweeps, seed, deadline_s))
    else:
        explore(share if packed else 3 * share)
    annealer.resume(annealer.best)
    annealer.cool(_WARM, share // 2, deadline_s)
    return annealer
