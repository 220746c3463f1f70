"""The placement decision for the measured flows. No I/O, and slow enough to belong in a thread."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from acoca.config.sites import Sites
from acoca.config.topology import ORIGIN, Site
from acoca.interfaces.operations import PlacedFlow
from acoca.operations.sites.flows import MeasuredProblem
from acoca.placement.evaluation import evaluate, served_from
from acoca.placement.methods import PlacementResult, solve
from acoca.placement.plan import NoPlan, PlacementPlan, SolverOptions
from acoca.placement.problem import Flow, PlacementProblem
from acoca.placement.search import search

HOPS_WORTH_A_MOVE = 0.25
"""A new plan must save this many hops for each flow that it moves, or noise would keep them moving."""


class PlacementDecision(NamedTuple):
    """A flow that was left out has no site."""

    flows: list[PlacedFlow]
    cost: float
    link_loads: tuple[float, ...]


def decide(
    topology: Sites,
    capacities: Mapping[str, int],
    measured: Mapping[str, MeasuredProblem],
    time_limit_s: float,
) -> PlacementDecision:
    """`capacities` are of the sites that can be used."""
    packing, nodes = _pack(measured, capacities), set(topology.nodes)
    largest = max(capacities, key=capacities.__getitem__)
    flows = {
        name: _flow(flow, nodes, flow.site or packing.get(name, largest)) for name, flow in measured.items()
    }
    problem = PlacementProblem(
        alpha=topology.alpha,
        beta=topology.beta,
        origin_hops=topology.origin_hops,
        links=topology.links,
        sites={name: Site(capacity=capacity) for name, capacity in capacities.items()},
        flows={name: flows[name] for name in packing},
    )
    present = {name: measured[name].site or packing[name] for name in packing}
    plan = _choose(problem, present, packing, time_limit_s / 2) if packing else PlacementPlan({}, {})
    evaluation = evaluate(problem, plan)
    placed = [
        PlacedFlow(
            name,
            plan.placement.get(name),
            measured[name].size,
            flow.rate,
            dict(flow.access),
            tuple(node for node in flow.access if plan.routes.get(name, {}).get(node, ORIGIN) == ORIGIN),
        )
        for name, flow in flows.items()
    ]
    return PlacementDecision(placed, evaluation.cost, evaluation.link_loads)


def _flow(flow: MeasuredProblem, nodes: set[str], site: str) -> Flow:
    """Demand from no known node counts as coming from `site`, so it gives no reason to move."""
    access: dict[str, float] = {}
    for node, rate in flow.reads_per_s.items():
        known = node if node in nodes else site
        access[known] = min(1.0, access.get(known, 0.0) + rate / flow.rate)
    return Flow(size=flow.size, rate=flow.rate, access=access or {site: 1.0})


def _pack(measured: Mapping[str, MeasuredProblem], capacities: Mapping[str, int]) -> dict[str, str]:
    """The flows that fit together, each at some site. Those with the most reads for their size come first."""
    by_size = _best_fit(measured, sorted(measured, key=lambda name: -measured[name].size), capacities)
    if len(by_size) == len(measured):
        return by_size
    by_worth = sorted(measured, key=lambda name: -measured[name].rate / measured[name].size)
    return _best_fit(measured, by_worth, capacities)


def _best_fit(
    measured: Mapping[str, MeasuredProblem], order: list[str], capacities: Mapping[str, int]
) -> dict[str, str]:
    plan, packing = dict(capacities), {}
    for name in order:
        size = measured[name].size
        if fitting := [site for site in plan if size < plan[site]]:
            packing[name] = site = min(fitting, key=plan.__getitem__)
            plan[site] -= size
    return packing


def _choose(
    problem: PlacementProblem, present: dict[str, str], packing: dict[str, str], time_limit_s: float
) -> PlacementPlan:
    kept = _routed(problem, present, time_limit_s)
    start = kept.plan if kept else PlacementPlan(packing, {})
    with suppress(NoPlan):
        best = solve(problem, "search", SolverOptions(time_limit_s, start=start))
        moved = sum(site != present[name] for name, site in best.plan.placement.items())
        worth = HOPS_WORTH_A_MOVE * moved * (problem.beta or problem.alpha)
        if not kept or kept.evaluation.cost - best.evaluation.cost > worth:
            return best.plan
    return start


def _routed(
    problem: PlacementProblem, placement: dict[str, str], time_limit_s: float
) -> PlacementResult | None:
    """The placement as it is, with the best routes for today's demand. None if it no longer fits."""
    loads: defaultdict[str, float] = defaultdict(float)
    for name, site in placement.items():
        loads[site] += problem.flows[name].size
    if any(site not in problem.sites or load >= problem.sites[site].capacity for site, load in loads.items()):
        return None
    pinned = partial(search, candidates={name: [site] for name, site in placement.items()})
    return solve(
        problem, "search", SolverOptions(time_limit_s, start=served_from(problem, placement)), pinned
    )
