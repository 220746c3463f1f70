"""The learning agents' own logic, around a network that gives a set answer."""

import asyncio
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from acoca.agent.acoca_paper import learning
from acoca.agent.acoca_paper.adaptive import Discount, Exploration
from acoca.agent.acoca_paper.learning import ActorCritic, Ddpg
from acoca.agent.acoca_paper.worker import MAX_STATES_WAITING, Worker
from acoca.domain.context import Source
from tests.support.paper import ITEM, demand, live_config, offer

MONEY_SCALE = (1 + 2 + 0.5) / 3


class SetAnswer:
    def __init__(self, action):
        self.action = action
        self.batches = []

    async def act(self, states):
        await asyncio.sleep(0)
        return None if self.action is None else [self.action] * len(states)

    def train(self, batch, discount):
        self.batches.append(batch)

    @property
    def rewards(self):
        return [transition.reward for [transition] in self.batches]


def agent_that_answers(action, kind=ActorCritic, **settings):
    network = SetAnswer(action)
    config = live_config(learning={"reward": "paper", "exploration": "none"} | settings)
    return kind(config, network, random.Random(1)), network


@pytest.mark.parametrize(
    ("kind", "action", "windows"),
    [(ActorCritic, 0.8, 4), (ActorCritic, -0.4, 2), (Ddpg, 0.8, 8), (Ddpg, -0.4, 4), (Ddpg, 0.0, 1)],
)
async def test_an_action_is_a_cached_lifetime_or_a_delay(kind, action, windows, monkeypatch):
    monkeypatch.setattr(learning, "_ACTION_NOISE", 0)
    agent, _ = agent_that_answers(action, kind)
    assert (await agent.admit(offer(0), 0)).cache is (action > 0)
    assert agent.review_at == 5 * windows


@pytest.mark.parametrize(("action", "reward"), [(1.0, -10), (-1.0, 5)])
async def test_the_reward_for_an_item_read_only_by_the_query_that_brought_it(action, reward):
    agent, network = agent_that_answers(action)
    await agent.admit(offer(1), 1)
    await agent.observe(demand(0), 1.1)
    assert network.rewards == []
    await agent.review(26)
    assert network.rewards == [reward]


@pytest.mark.parametrize("action", [1.0, -1.0])
@pytest.mark.parametrize(("hits", "misses", "saved"), [(0, 0, 0), (0, 2, 0), (3, 1, 3 / 4 * 3.5)])
async def test_the_corrected_reward_is_what_was_saved_whichever_the_action(action, hits, misses, saved):
    agent, network = agent_that_answers(action, reward="corrected")
    await agent.admit(offer(0), 0)
    await agent.observe(demand(1, hit=True) * hits + demand(1) * misses, 1)
    await agent.review(25)
    assert network.rewards == [pytest.approx(saved / MONEY_SCALE)]


async def test_with_learning_off_nothing_is_trained():
    agent, network = agent_that_answers(1.0, online=False)
    await agent.admit(offer(0), 0)
    await agent.review(25)
    assert network.batches == []


async def test_eviction_brings_the_reward_forward():
    agent, network = agent_that_answers(1.0)
    await agent.admit(offer(0), 0)
    await agent.observe(demand(1, 3, hit=True) + demand(1), 1)
    await agent.evicted([ITEM], 2)
    await agent.review(25)
    assert network.rewards == [pytest.approx((3 * 1 - 2.5) / 4 / MONEY_SCALE)]


async def test_a_full_list_of_returns_brings_the_reward_forward_but_not_the_review():
    agent, network = agent_that_answers(1.0)
    await agent.admit(offer(0), 0)
    await agent.observe(demand(1, 10, hit=True), 1)
    assert (network.rewards, agent.review_at) == ([pytest.approx(1 / MONEY_SCALE)], 25)
    await agent.review(25)
    assert len(network.rewards) == 1


async def test_a_lifetime_beyond_long_is_rewarded_at_long():
    agent, network = agent_that_answers(1.0)
    await agent.admit(offer(0), 0)
    assert (await agent.admit(offer(200), 200)).keep_until == 400
    assert await agent.review(250) == []
    assert (len(network.rewards), agent.review_at) == (2, 400)


async def test_leaving_out_is_charged_what_caching_would_have_earned():
    agent, network = agent_that_answers(-1.0)
    await agent.admit(offer(0), 0)
    await agent.observe(demand(1, 2), 1)
    await agent.review(25)
    hits_a_miss = (30 - 1) / 5  # one read a window, over the residual lifetime
    assert network.rewards == [pytest.approx(-3.5 * hits_a_miss / (hits_a_miss + 1) / MONEY_SCALE)]


async def test_overlapping_retrievals_make_one_decision():
    agent, network = agent_that_answers(1.0)
    first, second = await asyncio.gather(agent.admit(offer(0), 0), agent.admit(offer(1), 1))
    assert (first.keep_until, second.keep_until, network.rewards) == (25, 25, [])


async def test_an_eviction_during_a_review_is_not_undone():
    agent, _ = agent_that_answers(1.0)
    await agent.admit(offer(0), 0)
    await agent.observe(demand(1, hit=True), 1)
    assert await asyncio.gather(agent.review(25), agent.evicted([ITEM], 25)) == [[], None]


async def test_without_an_answer_an_item_is_kept_for_a_window_and_nothing_is_learnt():
    agent, network = agent_that_answers(None)
    assert (await agent.admit(offer(0), 0)).keep_until == 5
    await agent.review(5)
    assert network.batches == []


async def test_ddpg_replays_its_last_hundred_decisions_in_each_cycle():
    agent, network = agent_that_answers(-1.0, Ddpg)
    for key in range(205):
        source, now = Source("feed", "r1", (str(key),)), 100.0 * key
        await agent.admit(offer(now, source, cost_micros=1000 * key), now)
        await agent.review(now + 50)
    assert [len(batch) for batch in network.batches] == [16] * 200
    oldest_replayed = min(transition.state[-1] for batch in network.batches[-20:] for transition in batch)
    assert oldest_replayed >= 2 * 0.1 / (0.1 + 3.1 / 3) - 1 - 1e-9  # the cost feature of decision 100
    assert agent.exploration.epsilon == pytest.approx(0.5 - 10 * 0.005)


@pytest.mark.parametrize(
    ("strategy", "shares"), [("mfu", [0.5, 0]), ("random", [0.5, 0.5]), ("none", [0, 0])]
)
def test_which_of_frequent_and_rare_items_exploration_takes(strategy, shares):
    exploration = Exploration(random.Random(1), strategy)
    taken = [(exploration.overrules(True, 9.0), exploration.overrules(True, 1.0)) for _ in range(1000)]
    assert [sum(kind) / 1000 for kind in zip(*taken, strict=True)] == pytest.approx(shares, rel=0.1)


@pytest.mark.parametrize(("mean_reward", "limit"), [(0.9, 0.95), (1.0, 0.001)])
def test_epsilon_rises_while_rewards_are_poor(mean_reward, limit):
    exploration = Exploration(random.Random(1), "mfu")
    for _ in range(200):
        exploration.adapt(mean_reward)
    assert exploration.epsilon == limit
    exploration.reset()
    assert exploration.epsilon == 0.5


def test_delta_rises_with_a_cycle_and_falls_in_windows_without():
    discount = Discount()
    discount.advance(7, cycle=True)
    discount.advance(11, cycle=False)
    assert discount.delta == pytest.approx(0.9 + 0.005 - 3 * 0.005)
    discount.advance(10**9, cycle=False)
    assert discount.delta == 0.1


class Recorder:
    def __init__(self):
        self.calls = []
        self.threads = set()

    def act(self, states):
        self.calls.append(len(states))
        self.threads.add(threading.current_thread())
        return [1 / state[0] for state in states]

    def train(self, batch, discount):
        self.calls.append(batch)


async def test_the_worker_batches_bounds_and_outlives_a_failure(caplog):
    learner = Recorder()
    with ThreadPoolExecutor(1) as thread:
        worker = Worker(learner, thread)
        for step in range(150):
            worker.train(f"step {step}", 0.9)
        asks = [asyncio.create_task(worker.act([(1.0 + n,)])) for n in range(MAX_STATES_WAITING + 1)]
        await asyncio.sleep(0)
        asks[0].cancel()
        running = asyncio.create_task(worker.run())
        answers = await asyncio.gather(*asks[1:])
        assert await worker.act([(0.0,)]) is None
        assert await worker.act([(2.0,), (4.0,)]) == [0.5, 0.25]
        running.cancel()
    assert (answers[0], answers[-1]) == ([0.5], None)
    assert learner.calls[:2] == [MAX_STATES_WAITING, "step 50"]
    assert learner.calls.index(1) < 20  # a decision does not wait for the hundred steps in the queue
    assert threading.current_thread() not in learner.threads
    assert "network failed" in caplog.text
