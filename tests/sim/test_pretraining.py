"""The simulation in which `ddpg-refresh` is pre-trained."""

import numpy as np
import pytest

from acoca.agent.ddpg_refresh.state import FEATURES, SourceStats, scaled_state
from acoca.agent.fixed import FixedPolicy
from acoca.interfaces.agent import CacheDecision
from acoca.sim.pretraining.losses import losses_per_s
from acoca.sim.pretraining.sources import draw_sources
from tests.support.virtual import running_town, source, virtual


def test_the_state_is_the_same_in_any_units_of_time_and_money():
    stats = draw_sources(np.random.default_rng(1), 500).measured
    time, money = 3600, 0.001
    factors = 1 / time, 1, time, time, money, money / time, 1, time, time, money
    state, scaled = scaled_state(stats), scaled_state(SourceStats(*map(np.multiply, stats, factors)))
    assert state.features.shape == (500, FEATURES)
    np.testing.assert_allclose(scaled.features, state.features, atol=1e-3)
    np.testing.assert_allclose(scaled.reward_units, state.reward_units * money / time)


@pytest.mark.slow
@pytest.mark.parametrize(("limit_s", "period_s"), [(3, np.inf), (3, 2), (3, 2.8), (0.5, 0.4)])
@virtual
async def test_it_loses_what_the_real_services_do(limit_s, period_s, monkeypatch):
    async def admit(self, request, now):
        return CacheDecision(request.source, True, np.inf, period_s if period_s < np.inf else 0.0, np.inf)

    monkeypatch.setattr(FixedPolicy, "admit", admit)
    async with running_town({"a": source(2 * limit_s, cost=0.5)}, agent="cache-all") as town:
        await town.demand("a", 2, 600)
    real = (0.5 * len(town.calls["a"]) + 2 * town.late_share() * len(town.answers)) / 600
    columns = [np.full(100, value) for value in (2.0, 1.0, 1.0, 1.043, 0.5, 0.0)]
    tables = [np.full((100, 1), value) for value in (1.0, limit_s, 0.2, 2.0)]
    periods_s, rng = np.full((1, 100), period_s), np.random.default_rng(1)
    simulated = losses_per_s(SourceStats(*columns, *tables), periods_s, np.array([True]), rng, 400)
    assert simulated.mean() == pytest.approx(real, rel=0.1)
