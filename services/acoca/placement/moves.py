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
    """`changed` is called after each change."""

    def __init__(
        self, indexed: Indexed, allowed: Allowed, draft: SearchState, seed: int, changed: Callable[[], None]
    ) -> None:
        self._indexed = indexed
        self._draft = draft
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
        draft, rand, nearest, open_costs = self._draft, self._random, self.nearest, self._open_costs
        sites = draft.sites
        nearness = 1.3 if len(draft.counts) < _FEW_SITES else 2.5
        held: list[list[int]] = [[] for _ in draft.counts]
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
                if open_costs[flow][target] - draft.share(flow) > allowance:
                    continue
                work -= _ROUTING_WORK
                if not self._shift(flow, target, allowance):
                    continue
            else:
                further = nearest[other]
                onward = source if kind < _SWAP_SHARE else further[int(rand() ** nearness * len(further))]
                allowance -= self._displace_cost(flow, target, other, onward)
                least = open_costs[flow][target] + open_costs[other][onward]
                if least - draft.share(flow) - draft.share(other) > allowance:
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
        draft, size = self._draft, self._indexed.sizes[flow]
        source = draft.sites[flow]
        return 0.0 if source == target else draft.growth(source, -1, -size) + draft.growth(target, 1, size)

    def _displace_cost(self, flow: int, target: int, other: int, onward: int) -> float:
        draft, sizes = self._draft, self._indexed.sizes
        source, difference = draft.sites[flow], sizes[flow] - sizes[other]
        if source == target:
            return self._shift_cost(other, onward)
        if onward == target:
            return self._shift_cost(flow, target)
        cost = draft.growth(target, 0, difference)
        if onward == source:
            return cost + draft.growth(source, 0, -difference)
        return cost + draft.growth(source, -1, -sizes[flow]) + draft.growth(onward, 1, sizes[other])

    def _shift(self, flow: int, target: int, allowance: float) -> bool:
        draft = self._draft
        allowance += draft.lift(flow)
        cost, worths = draft.quote(flow, target)
        if cost > allowance:
            draft.lay(flow, draft.routes[flow], draft.transmission[flow])
            return False
        draft.take(flow, target, worths)
        draft.move(flow, target)
        return True

    def _displace(self, flow: int, target: int, other: int, onward: int, allowance: float) -> bool:
        draft = self._draft
        before = draft.routes[flow], draft.transmission[flow]
        allowance += draft.lift(flow) + draft.lift(other)
        cost, worths = draft.quote(flow, target)
        if cost + self._open_costs[other][onward] <= allowance:
            draft.take(flow, target, worths)
            more, worths = draft.quote(other, onward)
            if cost + more <= allowance:
                draft.take(other, onward, worths)
                draft.move(flow, target)
                draft.move(other, onward)
                return True
            draft.lift(flow)
        draft.lay(flow, *before)
        draft.lay(other, draft.routes[other], draft.transmission[other])
        return False

    def redivide(self, temperature: float, work: int) -> None:
        """Weighs every way to share some flows between two sites: a full one admits no small change."""
        draft, rand, sites = self._draft, self._random, len(self._draft.counts)
        for _ in range(work // (_REDIVIDING_WORK + len(draft.sites) // 20) if sites > 1 else 0):
            one = int(rand() * sites)
            other = (one + 1 + int(rand() * (sites - 1))) % sites
            flows = [
                flow
                for flow, site in enumerate(draft.sites)
                if site in (one, other) and self._open_costs[flow][one + other - site] < math.inf
            ]
            if flows:
                flows.sort(key=lambda _: rand())
                crossing, cost = self._division(flows[:_MAX_REDIVIDED], one, other, temperature)
                allowance = -temperature * math.log(1 - rand()) - cost
                self._send({flow: one + other - draft.sites[flow] for flow in crossing}, allowance)

    def _division(
        self, flows: list[int], one: int, other: int, temperature: float
    ) -> tuple[list[int], float]:
        """The flows that should change sides, and what that adds to the two sites' costs."""
        draft, indexed = self._draft, self._indexed
        signs = np.array([1.0 if draft.sites[flow] == other else -1.0 for flow in flows])
        gains = [(1, indexed.sizes[k], self._open_costs[k][one] - self._open_costs[k][other]) for k in flows]
        counts, loads, transmission = (np.array(gains).T * signs) @ subsets(len(flows))[1:].T
        costs = (
            -draft.site_costs[one]
            - draft.site_costs[other]
            + sum(
                priced_site_costs(
                    indexed.problem.alpha * (draft.counts[site] + sign * counts),
                    (draft.rooms[site] - sign * loads) / indexed.site_capacities[site],
                    draft.site_prices[site],
                )
                for site, sign in ((one, 1), (other, -1))
            )
        )
        totals = costs + transmission - temperature * self._rng.gumbel(size=len(counts))
        pick = int(totals.argmin())
        return [flow for bit, flow in enumerate(flows) if (pick + 1) >> bit & 1], float(np.take(costs, pick))

    def _send(self, targets: dict[int, int], allowance: float) -> None:
        draft = self._draft
        before = [(flow, draft.routes[flow], draft.transmission[flow]) for flow in targets]
        allowance += sum(map(draft.lift, targets))
        for flow, site in targets.items():
            cost, worths = draft.quote(flow, site)
            draft.take(flow, site, worths)
            allowance -= cost
        if allowance >= 0:
            for flow, site in targets.items():
                draft.move(flow, site)
            self._changed()
            return
        for flow, links, cost in before:
            draft.lift(flow)
            draft.lay(flow, links, cost)
