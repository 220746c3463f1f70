"""The online learner: asks the networks about sources, and trains them on finished trials."""

from __future__ import annotations

import hashlib
import logging
import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from acoca.agent.acoca_paper import checkpoint
from acoca.agent.acoca_paper.checkpoint import Checkpoint
from acoca.agent.ddpg_refresh.state import Floats, SourceStats, periods_s, rewards_of, scaled_state
from acoca.domain.errors import ConfigError

if TYPE_CHECKING:
    from acoca.agent.ddpg_refresh.networks import RefreshNetworks

log = logging.getLogger(__name__)

_REPLAY_SIZE = 5_000
_BATCH_SIZE = 64
_TRIALS_A_STEP = 2
_MAX_STEPS_AT_ONCE = 4  # so that decisions do not wait long
_RATE = 1e-4
_PULL = 0.002


class SlaTerm(NamedTuple):
    """An SLA under which a source is read. `stake` is this source's part of a late answer."""

    share: float
    age_limit_s: float
    deadline_s: float
    stake: float


class Observation(NamedTuple):
    """One row of `SourceStats`, and the noise to add to its period action."""

    reads_per_s: float
    reads: int
    latency_s: float
    slow_s: float
    cost: float
    rent_per_s: float
    terms: Sequence[SlaTerm]
    noise: float = 0.0


class Action(NamedTuple):
    """What the actor chose for a source, and the state in which it did.

    `saving_per_s` is over not caching: the paper's estimate, and what the critic expects refreshing to add.
    """

    cache: bool
    period_s: float
    period_action: float
    residual_s: float
    stake: float
    saving_per_s: float
    refresh_saving_per_s: float
    features: Floats
    reward_units: Floats


class TrialResult(NamedTuple):
    """What an action saved: over not caching, less rent, and over caching on demand."""

    action: Action
    saved_per_s: tuple[float, float]


class OnlineLearner:
    """For the networks' own thread. The replay buffer is not saved in a checkpoint."""

    def __init__(self, networks: RefreshNetworks, weights: Path, seed: int) -> None:
        try:
            content = weights.read_bytes()
            networks.start_from(checkpoint.parse(weights, content).arrays)
        except OSError as error:
            raise ConfigError(f"the weights {weights} cannot be read: {error.strerror}") from None
        except ConfigError:
            raise
        except Exception as error:  # Decoders raise a dozen kinds for damage.
            raise ConfigError(f"{weights} was not written by acoca train-agent ({error})") from None
        self._digest = np.frombuffer(hashlib.sha256(content).digest(), np.uint8)
        self._networks = networks
        self._rng = np.random.default_rng(seed)
        self._replay: deque[tuple[Floats, float, Floats]] = deque(maxlen=_REPLAY_SIZE)
        self._unlearnt = 0

    def act(self, observations: Sequence[Observation]) -> list[Action]:
        *columns, terms, noises = zip(*observations, strict=True)
        width = max(map(len, terms))
        padded = np.array([[*row, *[row[0]._replace(share=0)] * (width - len(row))] for row in terms], float)
        state = scaled_state(SourceStats(*np.array(columns, float), *np.moveaxis(padded, 2, 0)))
        actions, values = self._networks.act(state.features)
        chosen_s = periods_s(actions[:, 1], state.residual_s)
        # Noise varies a period, and never starts refreshing what the actor would not refresh.
        tried = np.clip(actions[:, 1] + np.isfinite(chosen_s) * noises, -1, 1)
        gains = np.isfinite(chosen_s) * np.maximum(0, values[:, 1]) * state.reward_units[:, 1]
        figures = periods_s(tried, state.residual_s), tried, state.residual_s, state.stake
        rows = np.stack([*figures, state.saving_per_s + gains, gains], 1).tolist()
        return [
            Action(bool(cache > 0), *row, features.copy(), units.copy())  # type: ignore[call-arg]
            for cache, row, features, units in zip(
                actions[:, 0], rows, state.features, state.reward_units, strict=True
            )
        ]

    def learn(self, results: Sequence[TrialResult]) -> None:
        for action, saved_per_s in results:
            if all(map(math.isfinite, saved_per_s)):
                rewards = rewards_of(np.array(saved_per_s), action.reward_units)
                self._replay.append((action.features, action.period_action, rewards))
        steps, self._unlearnt = divmod(self._unlearnt + len(results), _TRIALS_A_STEP)
        for _ in range(min(steps, _MAX_STEPS_AT_ONCE) if len(self._replay) >= _BATCH_SIZE else 0):
            batch = [self._replay[index] for index in self._rng.integers(len(self._replay), size=_BATCH_SIZE)]
            states, periods, rewards = map(np.array, zip(*batch, strict=True))
            self._networks.train(states, periods, rewards, _RATE, _PULL)

    def export(self) -> Checkpoint:
        """The weights, and last a digest of those that they began as. ε and δ are 0."""
        return Checkpoint([*self._networks.export(), self._digest], 0.0, 0.0)

    def adopt(self, learnt: Checkpoint) -> None:
        *weights, digest = learnt.arrays
        if (digest.shape, digest.dtype) != (self._digest.shape, self._digest.dtype):
            raise ValueError("its arrays do not fit the networks")
        if np.array_equal(digest, self._digest):
            self._networks.restore(weights)
        else:
            log.info("the pre-trained weights have changed, so learning online starts again from them")
