"""Simulated annealing of one `SearchState`, with an adaptive price on each overload."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence

from acoca.placement.indexed import Indexed
from acoca.placement.moves import Moves
from acoca.placement.packing import Allowed
from acoca.placement.search_state import Choice, SearchState

COLD = 0.01
"""Temperatures are in `unit_cost`."""

_STAGES = 150
_SETTLING_STAGES = 12
_LEAST_STAGE_WORK = 60
_PRICE_RISE = 1.15
_SITE_PRICE_FALL = 0.03
_LINK_PRICE_FALL = 0.1
_REDIVIDING_SHARE = 0.7
_MAX_FLOWS_CHECKED_AT_EACH_MOVE = 200
_HURRY_FROM, _HURRY_UNTIL = 0.5, 0.9


def paced(steps: int, deadline_s: float) -> Iterator[float]:
    """Progress from 0 towards 1. It skips ahead only once half of the time that was left has gone."""
    began_s = time.monotonic()
    for step in range(steps):
        spent = (time.monotonic() - began_s) / (deadline_s - began_s) if deadline_s > began_s else 1
        if spent >= _HURRY_UNTIL:
            return
        yield max(step / steps, (spent - _HURRY_FROM) / (_HURRY_UNTIL - _HURRY_FROM))


class Annealer:
    """A simulated-annealing search.

    `best` is the cheapest feasible plan seen. Until there is one, `best_cost` is infinite.
    """

    def __init__(self, indexed: Indexed, allowed: Allowed, start: Sequence[Choice], seed: int) -> None:
        self._indexed = indexed
        self._state = state = SearchState(indexed, start)
        state.fit_routes()
        self.best, self.best_cost = state.choices(), state.cost()
        watchful = len(allowed) <= _MAX_FLOWS_CHECKED_AT_EACH_MOVE
        self.moves = Moves(indexed, allowed, state, seed, self._note if watchful else lambda: None)

    def resume(self, choices: Sequence[Choice]) -> None:
        self._state.restore(choices)
        self._state.fit_routes()
        self._note()

    def scatter(self) -> None:
        """Starts over from sites drawn at random, and keeps the prices."""
        self._state.restore([(site, ()) for site in self.moves.random_sites()])

    def links_bind(self) -> bool:
        """Whether the best plan goes to the origin for want of link capacity."""
        return any(
            len(links) < len(self._indexed.tree(flow, site).branches)
            for flow, (site, links) in enumerate(self.best)
        )

    def cool(self, hot: float, work: int, deadline_s: float) -> None:
        """One descent, from the draft as it stands."""
        stages = max(1, min(_STAGES, work // _LEAST_STAGE_WORK))
        redividing = int(work * _REDIVIDING_SHARE) if self._indexed.crowded else 0
        for progress in paced(stages, deadline_s):
            self._adapt(1 - progress)
            temperature = self._indexed.unit_cost * hot * (COLD / hot) ** progress
            self.moves.redivide(temperature, redividing // stages)
            self.moves.walk(temperature, (work - redividing) // stages)
            self._note()
        self._settle(work // stages // 2, deadline_s)

    def _settle(self, work: int, deadline_s: float) -> None:
        state = self._state
        prices = state.site_prices, state.link_prices
        for _ in paced(_SETTLING_STAGES, deadline_s):
            state.site_prices = [price * 2 for price in state.site_prices]
            state.link_prices = [price * 2 for price in state.link_prices]
            state.reprice()
            self.moves.walk(self._indexed.unit_cost * COLD / 10, work)
        state.fit_routes()
        self._note()
        state.site_prices, state.link_prices = prices

    def _adapt(self, leniency: float) -> None:
        state, indexed = self._state, self._indexed
        for site, price in enumerate(state.site_prices):
            if state.strained(site):
                state.site_prices[site] *= _PRICE_RISE
            elif price > indexed.unit_cost:
                state.site_prices[site] *= 1 - _SITE_PRICE_FALL * leniency
        for link, left in enumerate(state.spare):
            if left <= 0:
                state.link_prices[link] *= _PRICE_RISE
            elif left < indexed.link_capacities[link] / 2:
                state.link_prices[link] *= 1 - _LINK_PRICE_FALL * leniency
        state.reprice()

    def _note(self) -> None:
        cost = self._state.cost()
        if cost < self.best_cost * (1 - 1e-9):
            self.best, self.best_cost = self._state.choices(), cost
