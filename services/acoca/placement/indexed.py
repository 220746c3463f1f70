"""A problem as numbered lists, which the solvers work on."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from acoca.config.topology import ORIGIN
from acoca.placement.evaluation import FULL
from acoca.placement.paths import shortest_paths
from acoca.placement.plan import PlacementPlan
from acoca.placement.problem import PlacementProblem

_CROWDED_FREE_SHARE = 0.15
_DRIFT = 1e-10
"""More than a running sum of floats can be off by, as a share of the capacity."""


class TreeBranch(NamedTuple):
    link: int
    parent: int
    """The place, among the tree's branches, of the one that leads to this one: an earlier place, or -1."""
    gain: float
    """What crossing the link saves at the nodes that need no further scarce link."""


class Tree(NamedTuple):
    """A flow's routes from one site. It may cross any of the branches whose parents it crosses too."""

    cut_off_cost: float
    """The weighted transmission cost if it crosses none."""
    branches: tuple[TreeBranch, ...]


class Indexed:
    """A problem with its sites, links and flows numbered.

    Only scarce links count: those that all the flows together could fill.
    """

    def __init__(self, problem: PlacementProblem) -> None:
        self.problem = problem
        self.flows = list(problem.flows)
        self.sites = list(problem.sites)
        self.sizes = [flow.size for flow in problem.flows.values()]
        self.rates = [flow.rate for flow in problem.flows.values()]
        self.site_capacities = [site.capacity for site in problem.sites.values()]
        self.link_capacities = [link.capacity for link in problem.links]
        self.site_limits = _limits(self.site_capacities, self.sizes)
        self.link_limits = _limits(self.link_capacities, self.rates)
        self.site_rooms = (
            [each * (1 - _DRIFT) for each in self.site_capacities] if problem.alpha else self.site_limits
        )
        """What a search counts a site's room from: the caching cost, if any, needs the whole capacity."""
        free = max(1 - sum(self.sizes) / sum(self.site_capacities), 1e-6)
        self.crowded = free < _CROWDED_FREE_SHARE
        self.unit_cost = problem.beta * min(problem.origin_hops, 2) + problem.alpha / free or 1.0
        """About what it costs to misplace one flow. A search scales its temperatures by it."""
        per_site = max(1, len(self.flows) / len(self.sites))
        self.site_price = 4 * per_site * self.unit_cost / (free if problem.alpha else 1)
        self.link_price = problem.beta * len(self.rates) / (sum(self.rates) or 1)
        """The prices of overloads that a search starts with."""
        most = sum(self.rates) * (1 + 1e-9)
        self._reach = [
            {
                node: (
                    problem.beta * (problem.origin_hops - len(path)),
                    tuple(link for link in path if self.link_capacities[link] <= most),
                )
                for node, path in paths.items()
                if len(path) < problem.origin_hops
            }
            for paths in shortest_paths(problem).values()
        ]
        self._access = [flow.access for flow in problem.flows.values()]
        self._origin_cost = problem.beta * problem.origin_hops

    def open_cost(self, flow: int, site: int) -> float:
        """The weighted transmission cost if no link is in the way."""
        reach = self._reach[site]
        saved = [share * reach[node][0] for node, share in self._access[flow].items() if node in reach]
        return self._origin_cost - sum(saved)

    def tree(self, flow: int, site: int) -> Tree:
        cost, reach = self._origin_cost, self._reach[site]
        places: dict[int, int] = {}
        parents, gains = [], []
        for node, share in self._access[flow].items():
            saving, links = reach.get(node, (0.0, ()))
            if share * saving <= 0:
                continue
            place = -1
            for link in links:
                if link not in places:
                    places[link] = len(places)
                    parents.append(place)
                    gains.append(0.0)
                place = places[link]
            if place < 0:
                cost -= share * saving
            else:
                gains[place] += share * saving
        return Tree(cost, tuple(map(TreeBranch, places, parents, gains)))

    def plan(self, sites: Sequence[int], crossed: Sequence[Collection[int]]) -> PlacementPlan:
        """From each flow's site and the scarce links that it may cross."""
        routes = {}
        for name, access, site, links in zip(self.flows, self._access, sites, crossed, strict=True):
            reach, allowed = self._reach[site], set(links)
            routes[name] = {
                node: self.sites[site] if node in reach and allowed.issuperset(reach[node][1]) else ORIGIN
                for node in access
            }
        return PlacementPlan(
            {name: self.sites[site] for name, site in zip(self.flows, sites, strict=True)}, routes
        )

    def choices(self, plan: PlacementPlan) -> dict[int, tuple[int, set[int]]]:
        """The reverse of `plan`, for the flows that it puts on a known site."""
        numbers = {name: site for site, name in enumerate(self.sites)}
        found = {}
        for flow, name in enumerate(self.flows):
            if (site := numbers.get(plan.placement.get(name, ""))) is not None:
                reach, routes = self._reach[site], plan.routes.get(name, {})
                served = [node for node in self._access[flow] if routes.get(node) == self.sites[site]]
                found[flow] = site, {link for node in served if node in reach for link in reach[node][1]}
        return found


def _limits(capacities: list[float], amounts: list[float]) -> list[float]:
    """What a load may reach while it stays below each capacity.

    Amounts with few decimals add up to multiples of one step. A limit just past the last multiple that fits
    tightens the MILP, and makes a load that equals the capacity an overload of a whole step.
    """
    limits = [capacity * (1 - _DRIFT) for capacity in capacities]
    for scale in (1, 10, 100, 1000):
        if all(math.isclose(amount * scale, round(amount * scale), rel_tol=1e-14) for amount in amounts):
            step = (math.gcd(*(round(amount * scale) for amount in amounts)) or 1) / scale
            return [
                min(limit, (math.ceil(capacity * FULL / step) - 0.999) * step)
                for limit, capacity in zip(limits, capacities, strict=True)
            ]
    return limits
