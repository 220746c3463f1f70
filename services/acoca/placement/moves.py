"""Random changes to a `SearchState`, each accepted by the Metropolis rule.

A change draws its allowance, the most that it may cost, before it is priced. So most are refused on a cheap
lower bound, without finding routes.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable

import numpy as np

from acoca.placement.candidates import subsets
from acoca.placement.indexed import Indexed
from acoca.placement.packing import Allowed
from acoca.placement.search_state import SearchState, priced_site_costs

_SWAP_SHARE = 0.4
_PAIR_SHARE = 0.6
_MAX_REDIVIDED = 10
_FEW_SITES = 10

# Work is counted in refused changes, which take about a microsecond each.
_ROUTING_WORK = 3
_REDIVIDING_WORK = 40


class Moves:
    """The neighbourhood moves of the search. `changed` is called after each change."""

    def __init__(
        self, indexed: Indexed, allowed: Allowed, state: SearchState, seed: int, changed: Callable[[], None]
    ) -> None:
        self._indexed = indexed
        self._state = state
        self._changed = changed
        self._random = random.Random(seed).random
        self._rng = np.random.default_rng(abs(seed))
        self._open_costs = [[math.inf] * len(indexed.sites) for _ in allowed]
        self.nearest = []
        """Each flow's sites, by rising transmission cost."""
        for flow, (sites, costs) in enumerate(zip(allowed, self._open_costs, strict=True)):
            for site in sites:
                costs[site] = indexed.open_cost(flow, site)
            self.nearest.append(sorted(sites, key=costs.__getitem__))

    def random_sites(self) -> list[int]:
        return [sites[int(self._random() * len(sites))] for sites in self.nearest]

    def walk(self, temperature: float, work: int) -> None:
        """A flow goes to some site, most often a near one. One that is there may swap with it or move on."""
        state, rand, nearest, open_costs = self._state, self._random, self.nearest, self._open_costs
        sites = state.sites
        nearness = 1.3 if len(state.counts) < _FEW_SITES else 2.5
        held: list[list[int]] = [[] for _ in state.counts]
        for flow, site in enumerate(sites):
            held[site].append(flow)
        while work > 0:
            work -= 1
            flow = int(rand() * len(sites))
            source, target = sites[flow], nearest[flow][int(rand() ** nearness * len(nearest[flow]))]
            allowance, kind, there = -temperature * math.log(1 - rand()), rand(), held[target]
            other = there[int(rand() * len(there))] if there and kind < _PAIR_SHARE else flow
            if other == flow:
                allowance -= self._shift_cost(flow, target)
                if open_costs[flow][target] - state.share(flow) > allowance:
                    continue
                work -= _ROUTING_WORK
                if not self._shift(flow, target, allowance):
                    continue
            else:
                further = nearest[other]
                onward = source if kind < _SWAP_SHARE else further[int(rand() ** nearness * len(further))]
                allowance -= self._displace_cost(flow, target, other, onward)
                least = open_costs[flow][target] + open_costs[other][onward]
                if least - state.share(flow) - state.share(other) > allowance:
                    continue
                work -= 2 * _ROUTING_WORK
                if not self._displace(flow, target, other, onward, allowance):
                    continue
                there.remove(other)
                held[onward].append(other)
            held[source].remove(flow)
            there.append(flow)
            work -= _ROUTING_WORK
            self._changed()

    def _shift_cost(self, flow: int, target: int) -> float:
        state, size = self._state, self._indexed.sizes[flow]
        source = state.sites[flow]
        return 0.0 if source == target else state.growth(source, -1, -size) + state.growth(target, 1, size)

    def _displace_cost(self, flow: int, target: int, other: int, onward: int) -> float:
        state, sizes = self._state, self._indexed.sizes
        source, difference = state.sites[flow], sizes[flow] - sizes[other]
        if source == target:
            return self._shift_cost(other, onward)
        if onward == target:
            return self._shift_cost(flow, target)
        cost = state.growth(target, 0, difference)
        if onward == source:
            return cost + state.growth(source, 0, -difference)
        return cost + state.growth(source, -1, -sizes[flow]) + state.growth(onward, 1, sizes[other])

    def _shift(self, flow: int, target: int, allowance: float) -> bool:
        state = self._state
        allowance += state.unroute(flow)
        cost, worths = state.price_routes(flow, target)
        if cost > allowance:
            state.route(flow, state.routes[flow], state.transmission[flow])
            return False
        state.take(flow, target, worths)
        state.move(flow, target)
        return True

    def _displace(self, flow: int, target: int, other: int, onward: int, allowance: float) -> bool:
        state = self._state
        before = state.routes[flow], state.transmission[flow]
        allowance += state.unroute(flow) + state.unroute(other)
        cost, worths = state.price_routes(flow, target)
        if cost + self._open_costs[other][onward] <= allowance:
            state.take(flow, target, worths)
            more, worths = state.price_routes(other, onward)
            if cost + more <= allowance:
                state.take(other, onward, worths)
                state.move(flow, target)
                state.move(other, onward)
                return True
            state.unroute(flow)
        state.route(flow, *before)
        state.route(other, state.routes[other], state.transmission[other])
        return False

    def redivide(self, temperature: float, work: int) -> None:
        """Weighs every way to share some flows between two sites: a full one admits no small change."""
        state, rand, sites = self._state, self._random, len(self._state.counts)
        for _ in range(work // (_REDIVIDING_WORK + len(state.sites) // 20) if sites > 1 else 0):
            one = int(rand() * sites)
            other = (one + 1 + int(rand() * (sites - 1))) % sites
            flows = [
                flow
                for flow, site in enumerate(state.sites)
                if site in (one, other) and self._open_costs[flow][one + other - site] < math.inf
            ]
            if flows:
                flows.sort(key=lambda _: rand())
                crossing, cost = self._split(flows[:_MAX_REDIVIDED], one, other, temperature)
                allowance = -temperature * math.log(1 - rand()) - cost
                self._send({flow: one + other - state.sites[flow] for flow in crossing}, allowance)

    def _split(self, flows: list[int], one: int, other: int, temperature: float) -> tuple[list[int], float]:
        """The flows that should change sides, and what that adds to the two sites' costs."""
        state, indexed = self._state, self._indexed
        signs = np.array([1.0 if state.sites[flow] == other else -1.0 for flow in flows])
        gains = [(1, indexed.sizes[k], self._open_costs[k][one] - self._open_costs[k][other]) for k in flows]
        counts, loads, transmission = (np.array(gains).T * signs) @ subsets(len(flows))[1:].T
        costs = (
            -state.site_costs[one]
            - state.site_costs[other]
            + sum(
                priced_site_costs(
                    indexed.problem.alpha * (state.counts[site] + sign * counts),
                    (state.rooms[site] - sign * loads) / indexed.site_capacities[site],
                    state.site_prices[site],
                )
                for site, sign in ((one, 1), (other, -1))
            )
        )
        totals = costs + transmission - temperature * self._rng.gumbel(size=len(counts))
        pick = int(totals.argmin())
        return [flow for bit, flow in enumerate(flows) if (pick + 1) >> bit & 1], float(np.take(costs, pick))

    def _send(self, targets: dict[int, int], allowance: float) -> None:
        state = self._state
        before = [(flow, state.routes[flow], state.transmission[flow]) for flow in targets]
        allowance += sum(map(state.unroute, targets))
        for flow, site in targets.items():
            cost, worths = state.price_routes(flow, site)
            state.take(flow, site, worths)
            allowance -= cost
        if allowance >= 0:
            for flow, site in targets.items():
                state.move(flow, site)
            self._changed()
            return
        for flow, links, cost in before:
            state.unroute(flow)
            state.route(flow, links, cost)
