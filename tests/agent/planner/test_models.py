import math
import random

import numpy as np
import pytest

from acoca.agent.planner.latency import RetrievalStats
from acoca.agent.planner.rate import ArrivalRate
from acoca.agent.planner.refresh_cost import LatencyDistribution, RefreshCostModel, SlaVector


def arrive(rate, rng, per_s, count):
    for _ in range(count):
        rate.add(1, rate.last_at + rng.expovariate(per_s), resolution_s=0.1 / per_s)


@pytest.mark.parametrize("per_s", [1e-4, 1, 1e4])
@pytest.mark.parametrize("factor", [0.02, 50])
def test_the_rate_follows_a_shift_within_thirty_arrivals(per_s, factor):
    errors = []
    for seed in range(21):
        rng, rate = random.Random(seed), ArrivalRate(0.0, 1 / per_s)
        arrive(rate, rng, per_s, 200)
        errors.append(abs(math.log(rate.per_s() / per_s)))
        arrive(rate, rng, per_s * factor, 30)
        errors.append(abs(math.log(rate.per_s() / per_s / factor)))
    assert np.median(errors[::2]) < 0.1
    assert np.median(errors[1::2]) < 0.25


def test_silence_lowers_the_rate_only_once_it_is_surprising():
    rate = ArrivalRate(0.0, 1.0)
    arrive(rate, random.Random(1), 1, 300)
    assert rate.per_s(2) > 0.8
    assert rate.per_s(20) < 0.02


def simulated(period_s, per_s, limit_s, deadline_s, seconds=6000):
    """Retrievals a second and the share late, query by query, with latencies from 0.8 to 1.2 s."""
    rng, flights, now, late, asked = random.Random(1), [(0.0, 1.0)], 0.0, 0, 0
    while (now := now + rng.expovariate(per_s)) < seconds:
        while (due := flights[-1][0] + period_s) <= now:
            flights.append((due, due + rng.uniform(0.8, 1.2)))
        recent = flights[-20:]
        asked += 1
        if not any(done <= now <= began + limit_s for began, done in recent):
            if not any(done > now for _, done in recent):
                flights.append((now, now + rng.uniform(0.8, 1.2)))
            late += min(done for _, done in flights[-20:] if done > now) > now + deadline_s
    return len(flights) / seconds, late / asked


@pytest.mark.parametrize(("limit_s", "deadline_s"), [(0.25, 0.25), (3, 0.5), (1.5, 1.0)])
@pytest.mark.parametrize("period_s", [0.2, 0.6, 2.5, math.inf])
def test_the_model_agrees_with_a_simulation(limit_s, deadline_s, period_s):
    slas = SlaVector(("any",), np.array([0.5]), np.array([math.inf]), np.array([deadline_s]), np.ones(1))
    latency = LatencyDistribution(0.8 + 0.4 * (np.arange(9) + 0.5) / 9, tail_s=0.01)
    options = RefreshCostModel(slas, [2 * limit_s], latency).options(np.ones(1), np.ones(1))
    pick = np.abs(np.log(options.periods_s / min(period_s, 1e9))).argmin()
    retrievals_per_s, late = simulated(options.periods_s[pick], 1, limit_s, deadline_s)
    assert options.retrievals_per_s[pick] == pytest.approx(retrievals_per_s, rel=0.03)
    assert options.late[0, pick] == pytest.approx(late, abs=0.035)


def test_a_provider_whose_latency_shifts_is_stats_anew():
    stats = RetrievalStats(1.0, 0.1)
    for latency_s in [1.0] * 60 + [30.0] + [1.0] * 4:
        stats.add(latency_s, 0.1)
    assert stats.typical_s == pytest.approx(1, abs=0.01)
    for _ in range(4):
        stats.add(3.0, 0.1)
    assert stats.typical_s == pytest.approx(3, abs=0.01)
