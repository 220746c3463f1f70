"""The cost and feasibility of a plan: equations 1 to 4 of the placement paper. It judges every method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from acoca.config.topology import ORIGIN
from acoca.placement.paths import shortest_paths
from acoca.placement.plan import PlacementPlan
from acoca.placement.problem import PlacementProblem

FULL = 1 - 1e-12
"""A load must stay below this share of a capacity: in floats, 0.7 + 0.1 is just short of 0.8."""


@dataclass(frozen=True, slots=True)
class PlanEvaluation:
    cost: float
    """J. Infinite if a site is full, where the caching cost has no value."""
    caching: float
    transmission: float
    """These two are before `alpha` and `beta`."""
    site_loads: Mapping[str, float]
    link_loads: tuple[float, ...]
    violations: tuple[str, ...]
    overshoot: float
    """The load beyond each site's and each link's capacity, as shares of them, added up."""

    @property
    def feasible(self) -> bool:
        return not self.violations


def evaluate(problem: PlacementProblem, plan: PlacementPlan) -> PlanEvaluation:
    """A route that is left out goes to the origin."""
    paths = shortest_paths(problem)
    sizes: dict[str, list[float]] = {site: [] for site in problem.sites}
    rates: list[list[float]] = [[] for _ in problem.links]
    hops = [problem.origin_hops * len(problem.flows)]
    violations = []
    for name, flow in problem.flows.items():
        site = plan.placement.get(name)
        if site is None or site not in sizes:
            violations.append(f"flow '{name}' has no site")
            continue
        sizes[site].append(flow.size)
        crossed: set[int] = set()
        for node, source in plan.routes.get(name, {}).items():
            if source == site and node in flow.access:
                crossed.update(paths[site][node])
                hops.append(flow.access[node] * (len(paths[site][node]) - problem.origin_hops))
            elif source != ORIGIN:
                violations.append(f"flow '{name}' cannot be served at '{node}' from '{source}'")
        for index in crossed:
            rates[index].append(flow.rate)

    site_loads = {site: math.fsum(held) for site, held in sizes.items()}
    link_loads = tuple(map(math.fsum, rates))
    limits = [(f"site '{name}'", site_loads[name], site.capacity) for name, site in problem.sites.items()]
    caching = math.fsum(
        len(held) / (1 - load / capacity) if load < capacity * FULL else math.inf
        for held, (_, load, capacity) in zip(sizes.values(), limits, strict=True)
    )
    limits += [
        ("link '{}' to '{}'".format(*link.between), load, link.capacity)
        for link, load in zip(problem.links, link_loads, strict=True)
    ]
    over = [(what, load, capacity) for what, load, capacity in limits if load >= capacity * FULL]
    violations += [f"{what} has a load of {load:g}, not below its {limit:g}" for what, load, limit in over]
    transmission = math.fsum(hops)
    return PlanEvaluation(
        cost=problem.alpha * caching + problem.beta * transmission if caching < math.inf else math.inf,
        caching=caching,
        transmission=transmission,
        site_loads=site_loads,
        link_loads=link_loads,
        violations=tuple(violations),
        overshoot=math.fsum(max(0.0, load / capacity - 1) for _, load, capacity in over),
    )


def served_from(problem: PlacementProblem, placement: Mapping[str, str]) -> PlacementPlan:
    """The plan that uses a flow's site wherever it is nearer than the origin, whatever the links carry."""
    paths = shortest_paths(problem)
    routes = {
        name: {
            node: site if len(paths[site][node]) < problem.origin_hops else ORIGIN
            for node in problem.flows[name].access
        }
        for name, site in placement.items()
    }
    return PlacementPlan(dict(placement), routes)
