"""The mutable state of a search: a plan in which sites and links may be overloaded at a price.

Passing through overloaded plans is what lets one flow push another out of a full site or off a full link.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from acoca.placement.indexed import Indexed

Floats = NDArray[np.float64]
Choice = tuple[int, Sequence[int]]
"""A flow's site, and the scarce links that it crosses."""

_PROHIBITIVE = 1e100

_Steps = tuple[float, tuple[tuple[int, int, int], ...], list[float]]


def priced_site_costs(weights: Floats, slack: Floats, prices: Floats | float) -> Floats:
    """`SearchState.site_cost` for arrays. A weight is α times a number of flows."""
    knee = np.maximum(slack, np.sqrt(np.abs(weights) / prices) + 1e-12)
    return weights / knee + prices * (knee - slack)


class SearchState:
    """Each flow's site and routes, with the loads and overload prices that follow."""

    def __init__(self, indexed: Indexed, choices: Sequence[Choice]) -> None:
        self._indexed = indexed
        self._alpha = indexed.problem.alpha
        self._rates = indexed.rates
        self._capacities = indexed.site_capacities
        self._trees: list[dict[int, _Steps]] = [{} for _ in choices]
        self.site_prices = [indexed.site_price] * len(indexed.sites)
        """For each whole capacity of overload."""
        self.link_prices = [indexed.link_price] * len(indexed.link_capacities)
        """For each unit of rate beyond the capacity."""
        self.restore(choices)

    def restore(self, choices: Sequence[Choice]) -> None:
        indexed = self._indexed
        self.sites = [site for site, _ in choices]
        self.routes: list[Sequence[int]] = [()] * len(choices)
        self.transmission = [0.0] * len(choices)
        self.counts = [0] * len(indexed.sites)
        self.rooms = list(indexed.site_rooms)
        self.spare = list(indexed.link_limits)
        for flow, (site, links) in enumerate(choices):
            self.counts[site] += 1
            self.rooms[site] -= indexed.sizes[flow]
            cost, branches = indexed.tree(flow, site)
            self.route(flow, links, cost - sum(gain for link, _, gain in branches if link in links))
        self.reprice()

    def choices(self) -> list[Choice]:
        return list(zip(self.sites, self.routes, strict=True))

    def cost(self) -> float:
        """J, or infinity if anything is overloaded."""
        if min(self.spare, default=1) <= 0 or min(self.rooms) <= 0:
            return math.inf
        loads = zip(self.counts, self._capacities, self.rooms, strict=True)
        return self._alpha * sum([n * capacity / room for n, capacity, room in loads]) + sum(
            self.transmission
        )

    def site_cost(self, site: int, count: int, room: float) -> float:
        """The caching cost until it gets as steep as the site's price, and from there its tangent."""
        weight, slack, price = self._alpha * count, room / self._capacities[site], self.site_prices[site]
        if slack > 0 and price * slack * slack >= weight:
            return weight / slack
        return 2 * math.sqrt(weight * price) - price * slack

    def growth(self, site: int, flows: int, size: float) -> float:
        """What `site_cost` would gain with that many more flows, of that size in all."""
        return (
            self.site_cost(site, self.counts[site] + flows, self.rooms[site] - size) - self.site_costs[site]
        )

    def reprice(self) -> None:
        """Call it after changing `site_prices`."""
        self.site_costs = list(map(self.site_cost, range(len(self.counts)), self.counts, self.rooms))

    def strained(self, site: int) -> bool:
        """Whether `site_cost` understates the site's cost."""
        slack = self.rooms[site] / self._capacities[site]
        return slack <= 0 or self.site_prices[site] * slack * slack < self._alpha * self.counts[site]

    def move(self, flow: int, site: int) -> None:
        for each, sign in ((self.sites[flow], -1), (site, 1)):
            self.counts[each] += sign
            self.rooms[each] -= sign * self._indexed.sizes[flow]
            self.site_costs[each] = self.site_cost(each, self.counts[each], self.rooms[each])
        self.sites[flow] = site

    def share(self, flow: int) -> float:
        """What the flow's routes cost, with the price of the overloads that would go with them."""
        spare, cost = self.spare, self.transmission[flow]
        for link in self.routes[flow]:
            if spare[link] < 0:
                cost += self.link_prices[link] * min(-spare[link], self._rates[flow])
        return cost

    def unroute(self, flow: int) -> float:
        """Takes the flow off its links, and gives its `share`."""
        rate, spare, cost = self._rates[flow], self.spare, self.share(flow)
        for link in self.routes[flow]:
            spare[link] += rate
        return cost

    def route(self, flow: int, links: Sequence[int], transmission: float) -> None:
        rate, spare = self._rates[flow], self.spare
        for link in links:
            spare[link] -= rate
        self.routes[flow] = links
        self.transmission[flow] = transmission

    def price_routes(self, flow: int, site: int) -> tuple[float, list[float]]:
        """The least that an unrouted flow's routes from the site cost, and the worth of each branch."""
        cost, steps, gains = self._trees[flow].get(site) or self._grow(flow, site)
        rate, spare, prices, worths = self._rates[flow], self.spare, self.link_prices, gains.copy()
        for place, link, parent in steps:
            worth, left = worths[place], spare[link]
            if left < rate:
                worth = worths[place] = worth - prices[link] * (rate - left if left > 0 else rate)
            if worth > 0:
                worths[parent] += worth
        return cost - worths[-1], worths

    def take(self, flow: int, site: int, worths: list[float]) -> None:
        """Applies the routes that `price_routes` found."""
        cost, steps, gains = self._trees[flow][site]
        links = []
        worths[-1] = 1.0
        for place, link, parent in reversed(steps):
            if worths[place] > 0 and worths[parent] > 0:
                links.append(link)
                cost -= gains[place]
            else:
                worths[place] = 0.0
        self.route(flow, links, cost)

    def fit_routes(self) -> None:
        """Clears every link's overload, and then gives each flow what room is left."""
        prices, self.link_prices = self.link_prices, [_PROHIBITIVE] * len(self.link_prices)
        for flow, site in [*enumerate(self.sites)] * 2:
            self.unroute(flow)
            self.take(flow, site, self.price_routes(flow, site)[1])
        self.link_prices = prices

    def _grow(self, flow: int, site: int) -> _Steps:
        """Children come before their parents, and the site itself takes the last place."""
        cost, branches = self._indexed.tree(flow, site)
        steps = tuple((place, link, parent) for place, (link, parent, _) in enumerate(branches))
        grown = self._trees[flow][site] = cost, steps[::-1], [*(branch.gain for branch in branches), 0.0]
        return grown
