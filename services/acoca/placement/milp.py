"""The placement problem as a MILP with no big M. It has the same optimum as the paper's model 12.

Routes. The paths from a site form a tree, so a binary for each flow, site and link, at most its parent's,
describes exactly the routes that a flow can have.

Caching. A site with n flows and a utilisation u costs n / (1 - u). A binary picks n. For a given n the cost
is convex in u, so tangents bound it from below; each is scaled by that binary (a perspective cut). The model
never overstates a cost, and is exact wherever it has a tangent.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import accumulate

from acoca.placement.evaluation import evaluate
from acoca.placement.highs import NEARLY_FULL, Programme
from acoca.placement.indexed import Indexed
from acoca.placement.packing import Allowed
from acoca.placement.plan import PlacementPlan, Solution

_PROVEN_GAP = 4e-7
_MAX_PAIRS = 10_000
"""Of a flow and a site. A larger model is not built: HiGHS would not get past its first relaxation."""

_TANGENT_RATIO = 1.2
_MAX_TANGENTS = 24
_NEARBY_RATIOS = (1.0, 1.01, 1 / 1.01, 1.03, 1 / 1.03, 1.06, 1 / 1.06, 1.1, 1 / 1.1)
_STEEPEST = 1e6
_SCALE = 1000
"""What the ceiling comes to in the model, so that the solver's tolerances mean the same for any weights."""


@dataclass(slots=True)
class _Level:
    """The columns for one number of flows at one site. All are 0 unless that is the number."""

    chosen: int
    utilisation: int
    price: int
    """1 / (1 - u), which each of its flows pays."""
    tangents: set[float] = field(default_factory=set)


def improve(
    indexed: Indexed, allowed: Allowed, best: PlacementPlan, deadline_s: float, max_nodes: int | None = None
) -> Solution:
    """From a feasible plan: solves, adds tangents at the answer, and repeats until the gap is closed."""
    cost, bound = evaluate(indexed.problem, best).cost, _simple_bound(indexed, allowed)
    if (
        bound >= cost * (1 - _PROVEN_GAP)
        or time.monotonic() > deadline_s
        or sum(map(len, allowed)) > _MAX_PAIRS
    ):
        return Solution(best, min(bound, cost))
    model = MilpModel(indexed, allowed, cost)
    model.refine(best)
    while bound < cost * (1 - _PROVEN_GAP) and (left_s := deadline_s - time.monotonic()) > 0:
        plan, least = model.solve(best, left_s, max_nodes)
        bound = max(bound, least)
        if plan is None or not (evaluation := evaluate(indexed.problem, plan)).feasible:
            break
        if evaluation.cost < cost * (1 - 1e-9):
            best, cost = plan, evaluation.cost
        if not model.refine(plan):
            break
    return Solution(best, min(bound, cost))


def _simple_bound(indexed: Indexed, allowed: Allowed) -> float:
    """The cost if every flow had the sites and the links to itself."""
    alpha, capacities = indexed.problem.alpha, indexed.site_capacities
    return sum(
        min(
            indexed.open_cost(flow, site) + alpha / (1 - indexed.sizes[flow] / capacities[site])
            for site in sites
        )
        for flow, sites in enumerate(allowed)
    )


class MilpModel:
    """The MILP over the plans that cost no more than `ceiling`, which is positive."""

    def __init__(self, indexed: Indexed, allowed: Allowed, ceiling: float) -> None:
        self._indexed = indexed
        self._unit = ceiling / _SCALE
        self._programme = Programme()
        self._held: list[dict[int, int]] = [{} for _ in allowed]
        self._crossed: dict[tuple[int, int], dict[int, int]] = {}
        self._add_routes(allowed)
        least = sum(min(indexed.open_cost(flow, site) for site in each) for flow, each in enumerate(allowed))
        self._spare = ceiling * (1 + 1e-9) - least - indexed.problem.alpha * len(allowed)
        self._levels = [self._add_site(site) for site in range(len(indexed.sites))]

    def _add_routes(self, allowed: Allowed) -> None:
        indexed, programme = self._indexed, self._programme
        carried: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for flow, sites in enumerate(allowed):
            for site in sites:
                tree = indexed.tree(flow, site)
                held = self._held[flow][site] = programme.binary(tree.cut_off_cost / self._unit)
                columns = [programme.binary(-branch.gain / self._unit) for branch in tree.branches]
                self._crossed[flow, site] = {}
                for (link, parent, _), column in zip(tree.branches, columns, strict=True):
                    programme.row([(column, 1), (held if parent < 0 else columns[parent], -1)], upper=0)
                    # Any share above 1 rules the link out, and a vast one would upset the solver.
                    carried[link].append(
                        (column, min(2, indexed.rates[flow] / indexed.link_capacities[link]))
                    )
                    self._crossed[flow, site][link] = column
            programme.row(((column, 1) for column in self._held[flow].values()), 1, 1)
        for link, terms in carried.items():
            programme.row(
                terms, upper=min(NEARLY_FULL, indexed.link_limits[link] / indexed.link_capacities[link])
            )

    def _add_site(self, site: int) -> dict[int, _Level]:
        indexed, programme, alpha = self._indexed, self._programme, self._indexed.problem.alpha
        capacity = indexed.site_capacities[site]
        sizes = zip(self._held, indexed.sizes, strict=True)
        shares = [(held[site], size / capacity) for held, size in sizes if site in held]
        usable = min(NEARLY_FULL, indexed.site_limits[site] / capacity)
        if not alpha:
            programme.row(shares, upper=usable)
            return {}
        ordered = sorted(share for _, share in shares)
        levels = {}
        for count, (low, high) in enumerate(
            zip(accumulate(ordered), accumulate(ordered[::-1]), strict=True), 1
        ):
            high = min(high, usable, 1 - 1 / (1 + self._spare / (alpha * count)))
            if low > high + 1e-12:
                break
            level = levels[count] = _Level(
                programme.binary(), programme.real(upper=1), programme.real(alpha * count / self._unit)
            )
            programme.row([(level.utilisation, 1), (level.chosen, -low)], lower=0)
            programme.row([(level.utilisation, 1), (level.chosen, -high)], upper=0)
            span = max(1.0, (1 - low) / (1 - high))
            steps = min(_MAX_TANGENTS, math.ceil(math.log(span, _TANGENT_RATIO))) or 1
            for step in range(steps + 1):
                self._add_tangent(level, span ** (step / steps) / (1 - low))
        programme.row(((level.chosen, 1) for level in levels.values()), upper=1)
        counted = [(level.chosen, -count) for count, level in levels.items()]
        programme.row([*((column, 1) for column, _ in shares), *counted], 0, 0)
        programme.row([*shares, *((level.utilisation, -1) for level in levels.values())], 0, 0)
        return levels

    def _add_tangent(self, level: _Level, price: float) -> bool:
        price = min(price, _STEEPEST)
        if price in level.tangents:
            return False
        level.tangents.add(price)
        terms = [(level.price, 1 / price), (level.utilisation, -price), (level.chosen, price - 2)]
        self._programme.row(terms, lower=0)
        return True

    def refine(self, plan: PlacementPlan) -> bool:
        """Makes the model exact at the plan, and close near it. False if it already was."""
        added = [
            self._add_tangent(level, ratio / (1 - utilisation))
            for level, utilisation in self._occupied(plan)
            for ratio in _NEARBY_RATIOS
        ]
        return any(added)

    def solve(
        self, start: PlacementPlan, time_limit_s: float, max_nodes: int | None = None
    ) -> tuple[PlacementPlan | None, float]:
        """The model's best plan, and a cost that no plan is below."""
        values, bound = self._programme.solve(time_limit_s, self._columns(start), max_nodes)
        if values is None:
            return None, 0.0
        sites = [next(site for site, column in held.items() if values[column] > 0.5) for held in self._held]
        crossed = [
            [link for link, column in self._crossed[flow, site].items() if values[column] > 0.5]
            for flow, site in enumerate(sites)
        ]
        return self._indexed.plan(sites, crossed), bound * self._unit

    def _columns(self, plan: PlacementPlan) -> dict[int, float]:
        values = {}
        for flow, (site, links) in self._indexed.choices(plan).items():
            values[self._held[flow][site]] = 1.0
            values |= {column: 1.0 for link, column in self._crossed[flow, site].items() if link in links}
        for level, utilisation in self._occupied(plan):
            values |= {level.chosen: 1.0, level.utilisation: utilisation, level.price: 1 / (1 - utilisation)}
        return values

    def _occupied(self, plan: PlacementPlan) -> list[tuple[_Level, float]]:
        sizes: dict[int, list[float]] = defaultdict(list)
        for flow, (site, _) in self._indexed.choices(plan).items():
            sizes[site].append(self._indexed.sizes[flow])
        return [
            (self._levels[site][len(held)], math.fsum(held) / self._indexed.site_capacities[site])
            for site, held in sizes.items()
            if len(held) in self._levels[site]
        ]
