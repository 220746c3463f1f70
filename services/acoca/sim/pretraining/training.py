"""The pre-training loop: act with noise on new sources, simulate them, and learn from a replay buffer."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from acoca.agent.ddpg_refresh.state import ACTIONS, Floats, periods_s, rewards_of, scaled_state
from acoca.sim.pretraining.losses import savings_per_s
from acoca.sim.pretraining.sources import draw_sources

if TYPE_CHECKING:
    from acoca.agent.ddpg_refresh.networks import RefreshNetworks

_SOURCES_A_ROUND = 2_048
_QUERIES_A_SOURCE = 400
_STEPS_A_ROUND = 300
_ROUNDS_REPLAYED = 50
_BATCH_SIZE = 256
_FIRST_RATE, _LAST_RATE = 2e-3, 2e-5
_ACTION_NOISES = np.array([0.03, 0.06, 0.12, 0.3])
"""Each source is tried with each of these, and with one period drawn evenly from all."""


def pretrain(networks: RefreshNetworks, rounds: int, seed: int, on_round: Callable[[], None]) -> None:
    """Whatever `networks` knew is lost. What they learn depends on `rounds` and `seed` alone."""
    rng = np.random.default_rng(seed)
    networks.start_from(networks.random_weights(seed))
    replay: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_ROUNDS_REPLAYED)
    for index in range(rounds):
        replay.append(_experience(networks, rng))
        states, periods, rewards = map(np.concatenate, zip(*replay, strict=True))
        rate = _LAST_RATE + (_FIRST_RATE - _LAST_RATE) * (1 + math.cos(math.pi * index / rounds)) / 2
        for batch in rng.integers(len(states), size=(_STEPS_A_ROUND, _BATCH_SIZE)):
            networks.train(states[batch], periods[batch], rewards[batch], rate)
        networks.recentre()
        on_round()


def _experience(networks: RefreshNetworks, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """States, period actions and rewards."""
    sources = draw_sources(rng, _SOURCES_A_ROUND)
    state = scaled_state(sources.measured)
    chosen = networks.act(state.features)[0][:, 1]
    noisy = rng.normal(chosen, _ACTION_NOISES[:, None]).clip(-1, 1)
    tried = np.vstack([noisy, rng.uniform(-1, 1, len(chosen))])
    saved_per_s = savings_per_s(sources.true, periods_s(tried, state.residual_s), rng, _QUERIES_A_SOURCE)
    rewards = rewards_of(saved_per_s, state.reward_units)
    return np.tile(state.features, (len(tried), 1)), tried.ravel(), rewards.reshape(-1, ACTIONS)
