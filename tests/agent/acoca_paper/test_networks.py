"""The learning agents with TensorFlow itself, which no test imports before it runs."""

import asyncio
import json
import random
import sys
from contextlib import asynccontextmanager

import numpy as np
import pytest
from click.testing import CliRunner

from acoca.agent.acoca_paper.worker import Worker
from acoca.agent.policies import open_policy
from acoca.cli.main import main
from acoca.config import Cache
from acoca.domain.context import Source
from acoca.domain.errors import ConfigError
from acoca.sim.loop import run_virtual
from acoca.sim.run import simulate
from tests.support.paper import live_config, offer, popular_and_one_off

pytestmark = pytest.mark.xdist_group("tensorflow")
each_agent = pytest.mark.parametrize("agent", ["actor-critic", "ddpg"])


def loss_micros(agent, seed, duration_s=300):
    cache = Cache(agent=agent, capacity=8, eviction="random", learning={"reward": "paper"})
    return simulate(popular_and_one_off(duration_s), cache, seed).loss_micros


@each_agent
@pytest.mark.slow
@pytest.mark.timeout(400)
def test_it_beats_its_untrained_self(agent, monkeypatch):
    seeds = range(3)
    trained = [loss_micros(agent, seed) for seed in seeds]
    monkeypatch.setattr(Worker, "train", lambda *_: None)
    untrained = [loss_micros(agent, seed) for seed in seeds]
    assert all(after < before for after, before in zip(trained, untrained, strict=True))
    assert sum(trained) < 0.9 * sum(untrained)


@pytest.mark.slow
@each_agent
def test_a_seed_reproduces_a_run_whatever_ran_before(agent):
    first, other, again = (loss_micros(agent, seed, duration_s=40) for seed in (1, 2, 1))
    assert first == again != other


@asynccontextmanager
async def opened(folder, agent="ddpg", seed=1):
    async with open_policy(live_config(agent), lambda: 0.0, random.Random(seed), folder) as policy:
        yield policy


async def open_and_close(folder, agent="ddpg", seed=1):
    async with opened(folder, agent, seed) as policy:
        return policy


async def teach(policy):
    for key in range(20):
        await policy.admit(offer(0, Source("feed", "r1", (str(key),))), 0)
    await policy.review(50)


def contents(path):
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def same(one, other):
    return one.keys() == other.keys() and all(np.array_equal(one[name], other[name]) for name in one)


@pytest.mark.slow
@each_agent
def test_what_is_learnt_is_saved_on_the_way_and_survives_a_restart(agent, tmp_path):
    path = tmp_path / "checkpoints" / f"{agent}.npz"

    async def scenario():
        await open_and_close(tmp_path, agent)
        async with opened(path.parent, agent) as policy:
            await teach(policy)
            await asyncio.sleep(61)
            periodic = contents(path)
        restarted = await open_and_close(path.parent, agent, seed=2)
        assert restarted.exploration.epsilon == policy.exploration.epsilon != 0.5
        assert restarted.discount.delta == policy.discount.delta != 0.9
        return periodic

    periodic, untrained = run_virtual(scenario()), contents(tmp_path / path.name)
    assert same(periodic, contents(path))
    # Every weight matrix has moved: the networks', the targets' and the optimisers'.
    assert not any(np.array_equal(a, untrained[name]) for name, a in periodic.items() if a.ndim == 2)
    assert list(path.parent.iterdir()) == [path]


def rewrite(path, **changes):
    np.savez(path, **(contents(path) | changes))


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:100_000]),
        lambda path: path.write_bytes(path.read_bytes()[:2_000] + b"rot" + path.read_bytes()[2_003:]),
        lambda path: rewrite(path, arr_0=np.zeros((3, 3), np.float32)),
        lambda path: rewrite(path, arr_0=np.full((15, 512), np.nan, np.float32)),
        lambda path: rewrite(path, arr_0=np.array([{"needs": "pickle"}])),
        lambda path: rewrite(path, epsilon=7.0),
    ],
)
@pytest.mark.slow
async def test_a_damaged_checkpoint_is_set_aside(damage, tmp_path, caplog):
    path = tmp_path / "ddpg.npz"
    await open_and_close(tmp_path)
    untrained = contents(path)
    damage(path)
    damaged = path.read_bytes()
    await open_and_close(tmp_path)
    assert (tmp_path / "ddpg.npz.damaged").read_bytes() == damaged
    assert same(contents(path), untrained)
    assert "is damaged" in caplog.text


async def test_a_newer_checkpoint_is_refused_untouched(tmp_path):
    path = tmp_path / "ddpg.npz"
    np.savez(path, format=2)
    written = path.read_bytes()
    with pytest.raises(ConfigError, match="has format 2"):
        await open_and_close(tmp_path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (written, [path])


async def test_a_failed_write_keeps_the_earlier_checkpoint(tmp_path, caplog):
    await open_and_close(tmp_path)
    earlier = (tmp_path / "ddpg.npz").read_bytes()
    (tmp_path / "ddpg.npz.draft").mkdir()
    async with opened(tmp_path) as policy:
        await teach(policy)
    assert (tmp_path / "ddpg.npz").read_bytes() == earlier
    assert "could not be written" in caplog.text


@each_agent
async def test_without_the_extra_one_line_says_what_to_install(agent, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    with pytest.raises(ConfigError, match=r"\A.*needs TensorFlow.*pip install 'acoca\[learn\]'\Z"):
        await open_and_close(tmp_path, agent)
    providers = {"sign": {"type": "Sign", "entity": "a", "static": {"text": "Stop"}}}
    (tmp_path / "acoca.json").write_text(json.dumps({"cache": {"agent": agent}, "providers": providers}))
    result = CliRunner().invoke(main, ["check", str(tmp_path / "acoca.json")])
    assert (result.exit_code, result.stdout.count("'acoca[learn]'")) == (0, 1)
