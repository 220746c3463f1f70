"""`ddpg-refresh` with TensorFlow itself, which no test imports before it runs."""

import random
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from acoca.agent.acoca_paper import checkpoint
from acoca.agent.acoca_paper.factory import networks_on_thread
from acoca.agent.ddpg_refresh.factory import SHIPPED_WEIGHTS
from acoca.agent.ddpg_refresh.learner import Observation, OnlineLearner, SlaTerm, TrialResult
from acoca.agent.ddpg_refresh.state import periods_s, scaled_state
from acoca.agent.policies import open_policy
from acoca.cli.main import main
from acoca.config import Cache
from acoca.domain.errors import ConfigError
from acoca.sim.pretraining.losses import savings_per_s
from acoca.sim.pretraining.sources import draw_sources
from acoca.sim.run import simulate
from acoca.sim.scenario_file import ScenarioFile
from tests.support.paper import live_config

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("tensorflow")]


@pytest.fixture
async def networks():
    async with networks_on_thread("ddpg-refresh") as (networks, _):
        yield networks


def arrays_of(path):
    return checkpoint.parse(path, path.read_bytes()).arrays


@pytest.mark.parametrize(("time", "money"), [(0.1, 0.001), (60, 100)])
def test_it_is_near_the_planner_at_any_scale(time, money):
    providers = {
        name: {"cost": cost * money, "lifetime": lifetime * time, "latency": [0.8 * time, 1.2 * time]}
        for name, cost, lifetime in [("cheap", 0.1, 12), ("lasting", 0.5, 40), ("dear", 8, 6)]
    }
    document = {
        "providers": providers,
        "slas": {"gold": {"freshness": 0.6, "deadline": 0.4 * time, "price": money, "penalty": 2 * money}},
        "queries": {name: {"reads": [name], "weight": 0.02 if name == "dear" else 1} for name in providers},
        "phases": [{"duration": 400 * time, "rate": 2 / time}],
    }
    scenario = ScenarioFile.model_validate(document).scenario("scaled")
    learnt, planned, plain = (
        simulate(scenario, Cache(agent=agent, window=5 * time), 1).loss_micros
        for agent in ("ddpg-refresh", "planner", "cache-all")
    )
    assert learnt < min(0.5 * plain, 1.25 * planned)


def test_training_is_reproducible_and_beats_no_training(networks, tmp_path):
    sources = draw_sources(np.random.default_rng(7), 500)
    state = scaled_state(sources.measured)

    def reward(name, rounds):
        result = CliRunner().invoke(main, ["train-agent", str(tmp_path / name), "--rounds", str(rounds)])
        assert result.exit_code == 0, result.output
        networks.start_from(arrays_of(tmp_path / name))
        tried_s = periods_s(networks.act(state.features)[0][None, :, 1], state.residual_s)
        saved = savings_per_s(sources.true, tried_s, np.random.default_rng(1), 200) / state.reward_units
        return saved[0, :, 1].clip(-1, 1).mean()

    assert reward("untrained", 0) + 0.1 < reward("once", 2) == reward("again", 2)
    assert (tmp_path / "once").read_bytes() == (tmp_path / "again").read_bytes()


def run_trials(learner, count, saved_per_s):
    """Gives the period chosen before and after, for a source whose residual lifetime is about 9 s."""
    rng, seen = random.Random(1), Observation(1.0, 48, 1.0, 1.1, 0.5, 0.0, [SlaTerm(1.0, 10.0, 0.2, 2.0)])
    before = learner.act([seen])[0].period_s
    for _ in range(count // 8):
        actions = learner.act([seen._replace(noise=rng.gauss(0, 0.02)) for _ in range(8)])
        learner.learn([TrialResult(each, (1.0, saved_per_s(each.period_s, rng))) for each in actions])
    return before, learner.act([seen])[0].period_s


def test_online_it_finds_that_values_last_less_long_than_it_measures(networks):
    def saved_per_s(period_s, rng):
        return 0.35 - 0.5 / period_s - 2 * max(0, 1 - 7 / period_s) + rng.gauss(0, 0.1)

    before, after = run_trials(OnlineLearner(networks, SHIPPED_WEIGHTS, 1), 2000, saved_per_s)
    assert before > 7.5
    assert 6 < after < 7.2


@pytest.mark.parametrize("misleading", [lambda _, rng: rng.gauss(0, 100), lambda period_s, _: period_s - 9])
def test_no_rewards_move_a_period_out_of_the_trust_region(networks, misleading):
    before, after = run_trials(OnlineLearner(networks, SHIPPED_WEIGHTS, 1), 1000, misleading)
    assert 0.77 < after / before < 1.29


async def open_and_close(folder, **learning):
    async with open_policy(
        live_config("ddpg-refresh", learning=learning), lambda: 0.0, random.Random(1), folder
    ):
        pass
    return arrays_of(folder / "ddpg-refresh.npz")


async def test_a_checkpoint_is_taken_up_unless_the_pretrained_weights_have_changed(tmp_path):
    *shipped, digest = await open_and_close(tmp_path)
    np.testing.assert_equal(shipped, arrays_of(SHIPPED_WEIGHTS))
    learnt = [*(array + 1 for array in shipped), digest]
    checkpoint.write(tmp_path / "ddpg-refresh.npz", checkpoint.Checkpoint(learnt, 0, 0))
    np.testing.assert_equal(await open_and_close(tmp_path), learnt)
    others = [array / 2 for array in shipped]
    checkpoint.write(tmp_path / "others.npz", checkpoint.Checkpoint(others, 0, 0))
    np.testing.assert_equal(
        (await open_and_close(tmp_path, weights=str(tmp_path / "others.npz")))[:-1], others
    )


async def test_a_damaged_checkpoint_is_set_aside(tmp_path):
    checkpoint.write(tmp_path / "ddpg-refresh.npz", checkpoint.Checkpoint([np.zeros(3)], 0, 0))
    np.testing.assert_equal((await open_and_close(tmp_path))[:-1], arrays_of(SHIPPED_WEIGHTS))
    assert (tmp_path / "ddpg-refresh.npz.damaged").exists()


@pytest.mark.parametrize(("file", "fault"), [("absent.npz", "cannot be read"), (__file__, "train-agent")])
async def test_bad_weights_stop_the_start(tmp_path, file, fault):
    with pytest.raises(ConfigError, match=f"{Path(file).name}.*{fault}"):
        await open_and_close(tmp_path, weights=str(tmp_path / file))
