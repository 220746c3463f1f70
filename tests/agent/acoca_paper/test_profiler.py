import math

import pytest

from acoca.agent.acoca_paper.estimates import extrapolate, is_spike, late_share, unseen_hit_rate
from acoca.agent.acoca_paper.features import forecast_of
from acoca.agent.acoca_paper.profiler import Profiler
from acoca.domain.context import Source
from tests.support.paper import ITEM, demand, live_config, offer

OTHER = Source("feed", "r1", ("b",))


def steady_forecast(time_scale=1.0, price_level=1):
    """For ten windows, the item is read by 3 queries in 4. It is cached, and hits twice in three times."""
    config = live_config(time_scale=time_scale, price_level=price_level)
    profiler, lifetime_s = Profiler(config), 60 * time_scale
    profile = profiler.touch(ITEM, 0.0)
    profile.retrieved(offer(0.0, latency_s=time_scale, cost_micros=500_000 * price_level))
    profile.set_cached(True, 0.0)
    for window in range(10):
        now = 5 * window * time_scale
        for count, source, hit in (2, ITEM, True), (1, ITEM, False), (1, OTHER, False):
            profiler.record(*demand(now, count, source, hit=hit, lifetime_s=lifetime_s), now)
    return forecast_of(profile, profiler, config.current, 50 * time_scale)


def test_rates_and_savings_of_a_steady_item():
    forecast = steady_forecast()
    assert forecast.access_rates + forecast.expected_access_rates == pytest.approx((0.75,) * 6)
    assert forecast.hit_rates + forecast.expected_hit_rates == pytest.approx((2 / 3,) * 6)
    assert forecast.savings_per_s == pytest.approx((0.4 * (0.5 + 3),) * 3)


@pytest.mark.parametrize(("time_scale", "price_level"), [(1 / 16, 1), (1024, 1), (1, 1000)])
def test_the_state_is_free_of_units(time_scale, price_level):
    state = steady_forecast(time_scale, price_level).state()
    assert len(state) == 15
    assert state == pytest.approx(steady_forecast().state())


def test_a_trend_is_extended_and_clipped():
    rising = [(ago, 60 - 5 * ago, 100) for ago in range(11)]
    assert extrapolate(rising) == pytest.approx((0.65, 0.85, 1.0))


def test_one_access_is_no_trend():
    assert extrapolate([(ago, int(ago == 0), 10) for ago in range(10)]) == pytest.approx((0.01,) * 3)


@pytest.mark.parametrize(("lifetime_s", "expected"), [(10, 2 / 3), (2, 0), (1, 0), (math.inf, 1)])
def test_the_hit_rate_of_an_unseen_item_goes_by_its_residual_lifetime(lifetime_s, expected):
    assert unseen_hit_rate(0.5, lifetime_s / 2, latency_s=1) == pytest.approx(expected)


def test_lateness_follows_the_spread_of_latency():
    assert [late_share(1, 0, 0.5), late_share(1, 0, 2)] == [1, 0]
    assert late_share(1, 0.01, 1.1) == pytest.approx(0.1587, abs=1e-4)


@pytest.mark.parametrize(
    ("accesses", "usual", "expected"),
    [(2, 0, False), (3, 0, True), (5, 2, False), (150, 100, False), (200, 100, True)],
)
def test_a_spike_is_large_and_no_accident(accesses, usual, expected):
    assert is_spike(accesses, usual) is expected


def test_profiles_are_bounded_and_idle_ones_are_forgotten():
    profiler = Profiler(live_config(capacity=5))
    for window in range(300):
        profiler.record(*demand(5.0 * window, lifetime_s=1.0 + window), 5.0 * window)
    assert len(profiler.get(ITEM).windows) == 11
    assert len(profiler.get(ITEM).terms) < 200
    for key in range(10_100):
        profiler.touch(Source("feed", "r1", (str(key),)), 1_500.0)
    assert len(profiler) == 10_005
    for key in range(6_000):
        profiler.touch(Source("later", "r1", (str(key),)), 1e6)
    assert len(profiler) == 6_000
