"""The two reinforcement-learning agents: actor-critic and DDPG.

The paper leaves these open:

- Most-frequently-used (MFU) exploration takes, with probability ε, a refused source read at least as often
  as the mean of the last 20 evaluated. Random exploration takes any. The action is drawn evenly from
  those that cache.
- Training is one gradient step a decision: at once for `actor-critic`, as 20 mini-batches a cycle for
  `ddpg`.
- A decision whose source goes unread ends its episode.
- `ddpg` has Gaussian action noise, also with exploration off.

Profiles and the replay buffer are not saved in a checkpoint.
"""

from __future__ import annotations

import random
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence

from acoca.agent.acoca_paper.adaptive import CYCLE_DECISIONS, Discount, Exploration
from acoca.agent.acoca_paper.estimates import LONG, MID
from acoca.agent.acoca_paper.features import Forecast
from acoca.agent.acoca_paper.rewards import corrected_reward, paper_reward, return_of
from acoca.agent.acoca_paper.selective import Choice, PendingDecision, SelectivePolicy
from acoca.agent.acoca_paper.worker import Transition, Worker
from acoca.config import LiveConfig
from acoca.interfaces.agent import CacheDecision, Demand

_RETURNS_COLLECTED = 10
_REPLAY_SIZE = 100
_BATCH_SIZE = 16
_ACTION_NOISE = 0.2


class LearningPolicy(SelectivePolicy):
    """The base class of the reinforcement-learning agents.

    `exploration` and `discount` are public, so that they can be stored, and ε reset between periods.
    """

    def __init__(self, config: LiveConfig, worker: Worker, rng: random.Random) -> None:
        super().__init__(config)
        self._settings = config.current.cache.learning
        self.exploration = Exploration(rng, self._settings.exploration)
        self.discount = Discount()
        self._worker = worker
        self._rng = rng
        self._cycle_rewards: list[float] = []

    @abstractmethod
    def _windows(self, action: float, forecast: Forecast) -> float:
        """The cached lifetime if `action` is above 0, else the delay time."""

    @abstractmethod
    def _learn(self, transition: Transition, *, cycle: bool) -> None:
        """`cycle` says that this transition completes a learning cycle."""

    def _perturbed(self, action: float) -> float:
        return action

    async def observe(self, demand: Sequence[Demand], now: float) -> list[CacheDecision]:
        cache_decisions = await super().observe(demand, now)
        for queries in demand:
            if sla := self._config.current.slas.get(queries.sla):
                for read in queries.reads:
                    decision = self._decisions.get(read.source)
                    # The query that led to a decision is reported after it, and is no consequence of it.
                    if decision is None or decision.settled or queries.last_at < decision.made_at:
                        continue
                    decision.accesses += queries.count
                    decision.total_return += return_of(
                        queries.count, queries.valid, sla, hit=read.hit, cost=decision.forecast.cost
                    )
                    if decision.choice.cache and decision.accesses >= _RETURNS_COLLECTED:
                        self._settle(decision, now)
        return cache_decisions

    async def _choose(self, forecasts: Sequence[Forecast]) -> list[Choice]:
        actions = await self._worker.act([forecast.state() for forecast in forecasts])
        if actions is None:
            return [Choice(True, 1, "the network could not be asked, so it is kept for now")] * len(forecasts)
        return [self._choice(action, forecast) for action, forecast in zip(actions, forecasts, strict=True)]

    def _choice(self, action: float, forecast: Forecast) -> Choice:
        action = self._perturbed(action)
        why = f"the network rated it {action:+.2f} on a scale from -1 to 1"
        if self.exploration.overrules(action <= 0, forecast.accesses_per_s):
            action = 1 - self._rng.random()
            why = f"the agent is exploring (ε = {self.exploration.epsilon:.3f})"
        return Choice(action > 0, self._windows(action, forecast), why, action)

    def _settle(self, decision: PendingDecision, now: float) -> None:
        if decision.settled or decision.choice.action is None or not self._settings.online:
            return
        decision.settled = True
        outcome = decision.accesses, decision.total_return, decision.forecast
        is_papers = self._settings.reward == "paper"
        earned = paper_reward(decision.choice.cache, *outcome) if is_papers else corrected_reward(*outcome)
        self._cycle_rewards.append(earned)
        if cycle := len(self._cycle_rewards) == CYCLE_DECISIONS:
            self.exploration.adapt(sum(self._cycle_rewards) / CYCLE_DECISIONS)
            self._cycle_rewards.clear()
        self.discount.advance(self._profiler.window(now), cycle=cycle)
        state, next_state = decision.forecast.state(), self._forecast(decision.profile, now).state()
        transition = Transition(state, decision.choice.action, earned, next_state, not decision.accesses)
        self._learn(transition, cycle=cycle)


class ActorCritic(LearningPolicy):
    """ACAgn. The action is 2v - 1 for the actor's probability of caching, v. It learns from each decision."""

    def _windows(self, action: float, forecast: Forecast) -> float:
        return action * forecast.cached_lifetime_s / forecast.window_s if action > 0 else -action * MID

    def _learn(self, transition: Transition, *, cycle: bool) -> None:
        self._worker.train([transition], self.discount.delta)


class Ddpg(LearningPolicy):
    """DDPGAgn. The action is the time itself, as a share of `LONG`. It learns from a replay buffer."""

    def __init__(self, config: LiveConfig, worker: Worker, rng: random.Random) -> None:
        super().__init__(config, worker, rng)
        self._replay: deque[Transition] = deque(maxlen=_REPLAY_SIZE)

    def _perturbed(self, action: float) -> float:
        """The critic can tell which way an action should move only if it sees the actions near it."""
        return min(1.0, max(-1.0, self._rng.gauss(action, _ACTION_NOISE)))

    def _windows(self, action: float, forecast: Forecast) -> float:
        return abs(action) * LONG

    def _learn(self, transition: Transition, *, cycle: bool) -> None:
        self._replay.append(transition)
        for _ in range(CYCLE_DECISIONS if cycle else 0):
            self._worker.train(self._rng.sample(self._replay, _BATCH_SIZE), self.discount.delta)
