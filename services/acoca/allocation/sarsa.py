"""Bouganim, Araldo et al., "The Cost of Learning Fast with Reinforcement Learning for Edge Cache Allocation".

A state is an allocation, an action moves Δ slots from one service to another or stays, and the reward is
minus the period's misses. Values start at zero, above any reward, so every action gets its turn.

It differs from the paper only in what a running platform needs:

- States are steps of Δ from the starting allocation, so no slot is lost when Δ does not divide the
  capacity.
- A period without a miss moves nothing.
- Its table is bounded, and forgets the states visited longest ago.
- It starts again when a service comes or goes, or the capacity changes.
"""

from __future__ import annotations

import logging
import random
from collections import OrderedDict
from itertools import permutations

import numpy as np

from acoca.allocation.allocator import AllocationPeriod, Allocator, Arrays
from acoca.allocation.shares import apportion

log = logging.getLogger(__name__)

EPSILON = 0.2
GAMMA = 0.4
ALPHA = 0.9
STEPS_PER_CAPACITY = 25
"""The default Δ is the paper's 40 slots in 1,000."""
MAX_VALUES = 50_000
"""Beyond this many action values, the states visited longest ago are forgotten."""

State = tuple[int, ...]
Action = tuple[int, int]
"""The places of the giver and the taker."""
_STAY: Action = (0, 0)


class Sarsa(Allocator):
    """Moves slots between services a step at a time, learning which moves pay by tabular SARSA."""

    def __init__(self, rng: random.Random, step_slots: int | None = None) -> None:
        self._rng = rng
        self._step_slots = step_slots
        self._names: list[str] = []
        self._state: State = ()
        self._table: OrderedDict[State, dict[Action, float]] = OrderedDict()
        self._values = 0
        self._last: tuple[dict[Action, float], Action] | None = None

    async def allocate(self, period: AllocationPeriod) -> dict[str, int]:
        if not period.services:
            return {}
        misses = sum(service.misses for service in period.services.values())
        if sorted(period.services) != self._names or sum(self._state) != period.capacity_slots:
            self._start_over(period)
        if misses or self._last is None:  # a period without a miss leaves nothing to gain
            self._step(misses, self._step_slots or max(1, period.capacity_slots // STEPS_PER_CAPACITY))
        return dict(zip(self._names, self._state, strict=True))

    def learnt(self) -> Arrays:
        rows = list(enumerate(self._table.values()))
        return {
            "names": np.array(self._names, str),
            "state": np.array(self._state, np.int64),
            "states": np.array(list(self._table), np.int64),
            "actions": np.array([(row, *action) for row, values in rows for action in values], np.int64),
            "values": np.array([value for _, values in rows for value in values.values()], float),
        }

    def restore(self, learnt: Arrays) -> None:
        self._names, self._state = learnt["names"].tolist(), tuple(map(int, learnt["state"]))
        if len(self._state) != len(self._names) or min(self._state, default=0) < 0:
            raise ValueError("its allocation does not suit its services")
        if not np.isfinite(learnt["values"]).all():
            raise ValueError("a value is not a number")
        self._table = OrderedDict((tuple(state), {}) for state in learnt["states"].tolist())
        rows = list(self._table.values())
        for (row, giver, taker), value in zip(learnt["actions"].tolist(), learnt["values"], strict=True):
            rows[row][giver, taker] = float(value)
        self._values = sum(map(len, rows))

    def _start_over(self, period: AllocationPeriod) -> None:
        """Values learnt for other services, or another capacity, say nothing about these states."""
        if self._table:
            log.warning("sarsa's table is for other services or another capacity; learning starts afresh")
        equal_slots = period.capacity_slots / len(period.services)
        held = {
            name: service.quota_slots or (0 if name in self._names else equal_slots)
            for name, service in sorted(period.services.items())
        }
        self._names = list(held)
        self._state = tuple(apportion(period.capacity_slots, held).values())
        self._table.clear()
        self._values = 0
        self._last = None

    def _step(self, misses: int, step_slots: int) -> None:
        values = self._table.setdefault(self._state, {})
        self._table.move_to_end(self._state)
        action = self._choose(values, step_slots)
        self._learn(GAMMA * values.get(action, 0.0) - misses)
        self._values += action not in values
        values.setdefault(action, 0.0)
        while self._values > MAX_VALUES:
            self._values -= len(self._table.popitem(last=False)[1])
        self._last = values, action
        slots = list(self._state)
        slots[action[0]] -= step_slots
        slots[action[1]] += step_slots
        self._state = tuple(slots)

    def _choose(self, values: dict[Action, float], step_slots: int) -> Action:
        moves = permutations(range(len(self._state)), 2)
        actions = [_STAY, *(move for move in moves if self._state[move[0]] >= step_slots)]
        if self._rng.random() >= EPSILON:
            best = max(values.get(action, 0.0) for action in actions)
            actions = [action for action in actions if values.get(action, 0.0) == best]
        return self._rng.choice(actions)

    def _learn(self, outcome: float) -> None:
        if self._last is not None:
            values, action = self._last
            values[action] += ALPHA * (outcome - values[action])
