"""The saving that the statistics show, against the true difference from a run with no cache."""

import pytest

from acoca.config import Cache
from acoca.sim.builtin import SCENARIOS
from acoca.sim.load import draw_timeline
from acoca.sim.loop import run_virtual
from acoca.sim.platform import running_platform
from acoca.sim.run import play
from acoca.sim.scenario_file import ScenarioFile


def run(scenario, agent):
    async def main():
        async with running_platform(scenario, Cache(agent=agent), 1) as platform:
            await play(platform, draw_timeline(scenario.load, 1))
            return platform.saving(), platform.run_log.totals

    return run_virtual(main())


def one_provider(latency, **sla):
    written = {
        "providers": {"p": {"cost": 0.1, "lifetime": "20s", "latency": latency}},
        "slas": {"s": {"freshness": 0.5, "deadline": "500ms", **sla}},
        "queries": {"q": {"reads": ["p"]}},
        "phases": [{"duration": "100s", "rate": 1}],
    }
    return ScenarioFile.model_validate(written).scenario("one")


@pytest.mark.slow
def test_on_the_city_it_is_the_true_difference_and_ranks_the_planner_first():
    city = SCENARIOS["city"]()
    nothing, uncached = run(city, "redirector")
    assert abs(nothing.money_micros) <= 0.01 * uncached.retrieval_cost_micros
    shown = {}
    for agent in ("cache-all", "planner"):
        shown[agent], totals = run(city, agent)
        true = totals.return_micros - uncached.return_micros
        assert shown[agent].money_micros == pytest.approx(true, rel=0.01)
        assert shown[agent].calls == pytest.approx(uncached.retrievals - totals.retrievals, rel=0.01)
        assert shown[agent].timely_answers == pytest.approx(totals.valid - uncached.valid, rel=0.02)
    assert shown["planner"].money_micros > shown["cache-all"].money_micros


def test_the_amounts_assumed_for_an_sla_without_a_price_are_not_money():
    saving, totals = run(one_provider("1s"), "cache-all")
    assert saving.timely_answers == totals.valid > 50
    assert saving.money_micros == (totals.queries - totals.retrievals) * 100_000


def test_stale_answers_that_would_have_been_valid_count_against_it():
    scenario = one_provider("100ms", on_miss="stale", price=1, penalty=2)
    (saving, totals), (_, uncached) = run(scenario, "cache-all"), run(scenario, "redirector")
    assert saving.timely_answers == totals.valid - uncached.valid < 0
    assert saving.money_micros == totals.return_micros - uncached.return_micros
