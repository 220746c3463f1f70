"""The placement decision for the measured flows. No I/O, and slow enough to belong in a thread."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from acoca.config.sites import Sites
from acoca.config.topology import ORIGIN, Site
from acoca.domain.errors import ConfigError
from acoca.interfaces.operations import PlacedFlow
from acoca.operations.sites.flows import MeasuredProblem
from acoca.placement.cnn.model import CnnModel
from acoca.placement.evaluation import evaluate, served_from
from acoca.placement.methods import METHODS, PlacementResult, solve
from acoca.placement.plan import NoPlan, PlacementPlan, SolverOptions
from acoca.placement.problem import Flow, PlacementProblem
from acoca.placement.search import search

HOPS_WORTH_A_MOVE = 0.25
"""A new plan must save this many hops for each flow that it moves, or noise would keep them moving."""
FALLBACK = "search"

FindModel = Callable[[PlacementProblem], CnnModel]
"""Raises `ConfigError` with the reason if none suits the problem."""


class PlacementDecision(NamedTuple):
    """A flow that was left out has no site. `fallback` says why `method` is not the one configured."""

    flows: list[PlacedFlow]
    cost: float
    link_loads: tuple[float, ...]
    method: str
    fallback: str | None = None


def decide(
    topology: Sites,
    capacities: Mapping[str, int],
    measured: Mapping[str, MeasuredProblem],
    time_limit_s: float,
    find_model: FindModel | None = None,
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
    plan, fallback = PlacementPlan({}, {}), None
    if packing:
        plan, fallback = _choose(problem, topology.method, find_model, present, packing, time_limit_s / 2)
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
    return PlacementDecision(
        placed, evaluation.cost, evaluation.link_loads, FALLBACK if fallback else topology.method, fallback
    )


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
    problem: PlacementProblem,
    method: str,
    find_model: FindModel | None,
    present: dict[str, str],
    packing: dict[str, str],
    time_limit_s: float,
) -> tuple[PlacementPlan, str | None]:
    """The plan to follow, and why `method` could not propose one, if it could not."""
    kept = _routed(problem, present, time_limit_s)
    start = kept.plan if kept else PlacementPlan(packing, {})
    options, best, fallback = SolverOptions(time_limit_s, start=start), None, None
    if method != FALLBACK:
        try:
            best = _proposed(problem, method, find_model, options)
        except (ConfigError, NoPlan) as error:
            fallback = error.detail
        except Exception as error:  # A model can give any numbers, and the cache must still be placed.
            fallback = f"{method} failed with {error!r}"
    with suppress(NoPlan):
        best = best or solve(problem, FALLBACK, options)
        moved = sum(site != present[name] for name, site in best.plan.placement.items())
        worth = HOPS_WORTH_A_MOVE * moved * (problem.beta or problem.alpha)
        if not kept or kept.evaluation.cost - best.evaluation.cost > worth:
            return best.plan, fallback
    return start, fallback


def _proposed(
    problem: PlacementProblem, name: str, find_model: FindModel | None, options: SolverOptions
) -> PlacementResult:
    """A feasible plan with the method's sites. Some methods ignore the links, and are then routed afresh."""
    method = METHODS[name].load()
    if METHODS[name].needs_model:
        if find_model is None:
            raise ConfigError("no placement models are kept")
        method = partial(method, find_model(problem))
    result = solve(problem, name, options, method)
    if result.evaluation.feasible:
        return result
    if routed := _routed(problem, dict(result.plan.placement), options.time_limit_s):
        return routed
    raise NoPlan(f"the plan of {name} puts more at a site than it holds")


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
