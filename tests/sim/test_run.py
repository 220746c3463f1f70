import pytest

from acoca.agent.fixed import FixedPolicy
from acoca.config import Cache, Config, Sla
from acoca.reports.estimate import estimate, gain
from acoca.sim.builtin import SCENARIOS
from acoca.sim.comparison import compare
from acoca.sim.experiment import Experiment
from acoca.sim.load import draw_timeline
from acoca.sim.loop import EPOCH
from acoca.sim.metrics import pessimistic_return
from acoca.sim.run import simulate
from acoca.sim.run_log import LoggedCharge, Served
from acoca.sim.scenario_file import ProviderSpec
from acoca.sim.trace import TraceRequest, trace_scenario

SLA = Sla.model_validate({"freshness": 0.5, "deadline": 0.5, "price": 1, "penalty": 2})
SUPPLIER = ProviderSpec.model_validate({"cost": 0.25, "lifetime": 20, "latency": 1})
REQUESTS = [
    TraceRequest(0, "a"),
    TraceRequest(3, "a"),
    TraceRequest(6, "b"),
    TraceRequest(9, "a"),
    TraceRequest(25, "a"),
]


@pytest.fixture
def scenario():
    return trace_scenario("five", REQUESTS, SUPPLIER, SLA)


def test_the_metrics_of_a_run_small_enough_to_follow(scenario):
    metrics = simulate(scenario, Cache(agent="cache-all"), 1)
    assert (metrics.totals.valid, metrics.totals.retrievals) == (2, 3)
    assert metrics.totals.return_micros == 2_000_000 - 6_000_000 - 750_000
    assert metrics.loss_micros == metrics.loss_curve_micros[-1] == 9_750_000
    assert (metrics.hit_rate, metrics.probability_of_delay) == (0.4, 0.6)
    assert metrics.response_time_s == pytest.approx(0.6, abs=1e-3)
    assert metrics.throughput_per_s == 5 / 30


def test_evictions_are_counted(scenario):
    metrics = simulate(scenario, Cache(agent="cache-all", eviction="random", capacity=1), 1)
    assert metrics.evictions.entities == 2


def test_rent_is_charged_for_scalable_memory_alone(scenario):
    rent = Cache.model_validate({"scaling": {"unit": 1, "cost": "1/s"}}).scaling.rent
    limited, scalable, redirector = compare(
        scenario, Experiment([], capacity=5, rent=rent, seeds=[1])
    ).results
    assert limited.figures["cache_cost"].mean == redirector.figures["cache_cost"].mean == 0
    assert scalable.figures["cache_cost"].mean == pytest.approx(30, abs=1.5)


@pytest.mark.parametrize(("shared", "resets"), [(True, 0), (False, 3)])
def test_epsilon_is_reset_between_periods_unless_shared(monkeypatch, shared, resets):
    class Exploration:
        resets = 0

        def reset(self):
            self.resets += 1

    monkeypatch.setattr(FixedPolicy, "exploration", Exploration(), raising=False)
    scenario = trace_scenario("five", REQUESTS, SUPPLIER.model_copy(update={"lifetime_s": 999}), SLA)
    metrics = simulate(scenario, Cache(agent="cache-all"), 1, periods=3, share_epsilon=shared)
    assert FixedPolicy.exploration.resets == resets
    assert [period.hit_rate for period in metrics.periods] == [0.6, 1, 1]


def test_the_pessimistic_return_takes_the_worst_terms_of_each_window():
    slas = {
        "cheap": {"freshness": 0, "deadline": 2, "price": 1, "penalty": 1},
        "strict": {"freshness": 0, "deadline": 0.5, "price": 5, "penalty": 3},
    }
    served = [
        Served(EPOCH + 1, "strict", True, 0.0),  # the cheap price
        Served(EPOCH + 2, "cheap", True, 1.0),  # late by the strict deadline, at the strict penalty
        Served(EPOCH + 7, "strict", True, 0.0),  # alone in its window
    ]
    config = Config.model_validate({"slas": slas, "providers": {}})
    assert (
        pessimistic_return(config, served, [LoggedCharge(EPOCH + 60, "any", 1_500_000)])
        == (1 - 3 + 5 - 1.5) / 3
    )


def test_the_city_has_the_papers_load_and_a_seed_fixes_it():
    load = SCENARIOS["city"]().load
    timeline = draw_timeline(load, 1)
    assert len(timeline.arrivals) == 1471
    assert timeline.period_ends_s[0] == pytest.approx(1471 / 2.5, rel=0.1)
    assert timeline == draw_timeline(load, 1) != draw_timeline(load, 2)


def test_intervals_follow_students_t():
    assert estimate([1, 2, 3]) == pytest.approx((2, 4.3027 / 3**0.5), abs=1e-4)
    assert estimate([7]) == (7, None)


def test_a_gain_is_paired_by_seed_and_keeps_its_sign_against_a_negative_return():
    assert gain([-50, -250], [-100, -300]) == (0.25, 0)
    assert gain([1, 2], [-1, 1]) is None


def test_a_share_of_the_entities_has_room_for_the_largest_list():
    assert Experiment([]).unit([1] * 8) == 3
    assert Experiment([]).unit([20, 1, 1]) == 20
    assert Experiment([], capacity=4).unit([20, 1, 1]) == 4
