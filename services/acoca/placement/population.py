"""Population annealing: many plans cool side by side, and the cheaper ones replace the more expensive.

One flow at a time is drawn anew from its candidates, in all the plans at once. As in a `SearchState`, an
overload is allowed at a price; here that price follows the share of the plans that have it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from acoca.placement.annealing import paced
from acoca.placement.candidates import candidates
from acoca.placement.indexed import Indexed
from acoca.placement.packing import Allowed
from acoca.placement.search_state import Choice, Floats, priced_site_costs

_PLANS = 128
_HOT, _COLD = 0.3, 0.015
_FAR_HOPS = 6
_OVERLOADED_HOT, _OVERLOADED_COLD = 0.45, 0.05
_ADAPTATION = 0.4
_CHEAPEST_PRICE_SHARE = 0.03
_SELECTION = 2
_SHORTLIST = 24
_SWEEPS_PER_SHORTLIST = 6
_PLANS_PER_SHORTLIST_VOTE = 13
_MEAN_REGRET_WEIGHT = 0.3
_NOISE_OFFSETS = 2**14


def evolve(
    indexed: Indexed, allowed: Allowed, start: Sequence[Choice], sweeps: int, seed: int, deadline_s: float
) -> list[Choice]:
    """The cheapest feasible plan that it meets, or else `start`."""
    population = _Population(indexed, allowed, start, seed)
    # A far origin raises the stakes of every contest for a link.
    hot = _HOT * max(indexed.unit_cost, indexed.problem.beta * indexed.problem.origin_hops / _FAR_HOPS)
    cooling = _COLD * indexed.unit_cost / hot
    for sweep, progress in enumerate(paced(sweeps, deadline_s)):
        temperature = hot * cooling**progress
        population.sweep(temperature, relist=sweep % _SWEEPS_PER_SHORTLIST == 0 or sweep in (2, 4))
        population.select(_SELECTION * (cooling ** (-1 / sweeps) - 1) / temperature)
        population.adapt(_OVERLOADED_HOT + (_OVERLOADED_COLD - _OVERLOADED_HOT) * progress)
    return population.best or list(start)


class _Population:
    """Arrays have a column for each plan, and a row for each site and then each link, in shares of it."""

    def __init__(self, indexed: Indexed, allowed: Allowed, start: Sequence[Choice], seed: int) -> None:
        self._rng = rng = np.random.default_rng(abs(seed))
        self._alpha = indexed.problem.alpha
        self._sites = sites = len(indexed.sites)
        self._candidate_sets = [candidates(indexed, flow, each, rng) for flow, each in enumerate(allowed)]
        self._shortlists: dict[int, tuple[NDArray[np.intp], Floats]] = {}
        capacities = np.array([*indexed.site_capacities, *indexed.link_capacities])[:, None]
        amounts = np.repeat([indexed.sizes, indexed.rates], [sites, len(capacities) - sites], axis=0)
        self._shares = (amounts / capacities).T[:, :, None].copy()
        nearest = [
            each.nearest(site, links, sites)
            for each, (site, links) in zip(self._candidate_sets, start, strict=True)
        ]
        self._picks = np.repeat(np.array(nearest)[:, None], _PLANS, axis=1)
        picked = [each.uses[picks].T for each, picks in zip(self._candidate_sets, self._picks, strict=True)]
        self._uses = np.array(picked, dtype=np.float64, order="C")
        limits = np.array([*indexed.site_rooms, *indexed.link_limits])[:, None] / capacities
        self._slack = limits - (self._uses * self._shares).sum(axis=0)
        self._weights = self._alpha * self._uses[:, :sites].sum(axis=0)
        self._prices = indexed.link_price * capacities
        self._prices[:sites] = indexed.site_price / (1 if indexed.crowded and self._alpha else 4)
        self._cheapest = self._prices * _CHEAPEST_PRICE_SHARE
        self._noise = rng.gumbel(size=_NOISE_OFFSETS + _PLANS * _SHORTLIST)
        self.best: list[Choice] = []
        self._best_cost = math.inf

    def sweep(self, temperature: float, *, relist: bool) -> None:
        sites, slack, weights, alpha = self._sites, self._slack, self._weights, self._alpha
        site_prices, link_prices = self._prices[:sites], self._prices[sites:]
        quotes = np.ones((len(slack) + 1, _PLANS))
        noise = self._noise * temperature
        offsets = self._rng.integers(_NOISE_OFFSETS, size=len(self._candidate_sets)).tolist()
        for flow in self._rng.permutation(len(self._candidate_sets)).tolist():
            uses, shares = self._uses[flow], self._shares[flow]
            slack += uses * shares
            weights -= alpha * uses[:sites]
            after = slack - shares
            quotes[:sites] = priced_site_costs(weights + alpha, after[:sites], site_prices)
            quotes[:sites] -= priced_site_costs(weights, slack[:sites], site_prices)
            quotes[sites:-1] = link_prices * np.minimum(np.maximum(-after[sites:], 0), shares[sites:])
            if relist:
                self._relist(flow, quotes, temperature)
            ways, matrix = self._shortlists[flow]
            costs = quotes.T @ matrix
            costs -= noise[offsets[flow] : offsets[flow] + costs.size].reshape(costs.shape)
            picks = costs.argmin(axis=1)
            self._picks[flow] = ways[picks]
            matrix[:-1].take(picks, axis=1, out=uses, mode="clip")
            slack -= uses * shares
            weights += alpha * uses[:sites]

    def _relist(self, flow: int, quotes: Floats, temperature: float) -> None:
        """Keeps the ways that are nearly the best for some plan, and not bad for the others."""
        each, votes = self._candidate_sets[flow], quotes[:-1, ::_PLANS_PER_SHORTLIST_VOTE].T
        # Not `@`: at this size BLAS would start threads, which cost more than they save.
        costs = np.einsum("pr,wr->pw", votes.astype(np.float32, order="C"), each.uses) + each.costs
        regrets = costs - costs.min(axis=1, keepdims=True)
        ranks = regrets.min(axis=0) + _MEAN_REGRET_WEIGHT * regrets.mean(axis=0)
        ranks[self._picks[flow]] -= 2 * temperature
        ways = np.argsort(ranks)[:_SHORTLIST]
        self._shortlists[flow] = ways, np.ascontiguousarray(np.vstack([each.uses[ways].T, each.costs[ways]]))

    def select(self, pressure: float) -> None:
        """Notes the best plan, and then resamples the plans by their costs."""
        sites, slack = self._sites, self._slack
        transmission = np.sum(
            [each.costs[at] for each, at in zip(self._candidate_sets, self._picks, strict=True)], 0
        )
        costs = transmission + (self._weights / np.maximum(slack[:sites], 1e-15)).sum(axis=0)
        costs[slack.min(axis=0) <= 0] = math.inf
        if costs.min() < self._best_cost:
            self._best_cost = costs.min()
            used = [np.flatnonzero(uses).tolist() for uses in self._uses[:, :, costs.argmin()]]
            self.best = [(site, [row - sites for row in rows]) for site, *rows in used]

        priced = transmission + priced_site_costs(self._weights, slack[:sites], self._prices[:sites]).sum(
            axis=0
        )
        priced += (self._prices[sites:] * np.maximum(-slack[sites:], 0)).sum(axis=0)
        fitness = np.cumsum(np.exp(pressure * (priced.min() - priced)))
        pointers = (np.arange(_PLANS) + self._rng.random()) * fitness[-1] / _PLANS
        parents = np.searchsorted(fitness[:-1], pointers)
        self._picks, self._uses = self._picks.take(parents, axis=1), self._uses.take(parents, axis=2)
        self._slack, self._weights = slack.take(parents, axis=1), self._weights.take(parents, axis=1)

    def adapt(self, overloaded_share: float) -> None:
        sites, strained = self._sites, self._slack <= 0
        strained[:sites] |= self._prices[:sites] * self._slack[:sites] ** 2 < self._weights
        self._prices *= np.exp(_ADAPTATION * (strained.mean(axis=1, keepdims=True) - overloaded_share))
        np.maximum(self._prices, self._cheapest, out=self._prices)
