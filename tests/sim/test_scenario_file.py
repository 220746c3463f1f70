import json
from itertools import pairwise

import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.cli.simulate import command
from acoca.config.errors import DocumentError
from acoca.config.loader.document import parse_document
from acoca.sim.builtin import SCENARIOS
from acoca.sim.flags import traced_scenario
from acoca.sim.load import draw_timeline
from acoca.sim.scenario_file import ScenarioFile

PROVIDER = {"cost": 0.1, "lifetime": "10s", "latency": "100ms", "keys": 50}
TIMER = {"reads": ["sky"], "sla": "wall", "every": "10s"}
RANDOM = {"queries": {"q": {"reads": ["sky"]}}, "phases": [{"duration": "100s", "rate": 1}], "duration": None}


def document(timer=(), provider=(), **sections):
    written = {
        "providers": {"sky": PROVIDER | dict(provider)},
        "slas": {"wall": {"freshness": 0.5, "deadline": "1s"}},
        "timers": {"t": TIMER | dict(timer)},
        "duration": "1000s",
    } | sections
    return json.dumps({key: value for key, value in written.items() if value is not None})


def scenario(**changes):
    return parse_document(document(**changes), ScenarioFile, name="s.yaml").scenario("s")


def arrivals(**changes):
    return draw_timeline(scenario(**changes).load, seed=1).arrivals


def gaps_s(**timer):
    return [later.at_s - earlier.at_s for earlier, later in pairwise(arrivals(timer=timer))]


def report(tmp_path, flag, text, *flags):
    (tmp_path / "s.yaml").write_text(text)
    quick = ["--agent", "cache-all", "--memory", "unlimited", "--seeds", "1", "--jobs", "1", "--json"]
    result = CliRunner().invoke(main, ["simulate", flag, str(tmp_path / "s.yaml"), *quick, *flags])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_a_timer_ticks_between_its_from_and_until():
    found = arrivals(timer={"from": "100s", "until": "200s"})
    assert 100 <= found[0].at_s < 110
    assert [one.at_s - found[0].at_s for one in found] == pytest.approx(list(range(0, 100, 10)))


def test_jitter_adds_up_only_in_a_loop_that_drifts():
    steady, drifting = gaps_s(jitter="2s"), gaps_s(jitter="2s", drifts=True)
    assert min(steady) < 10 < max(steady)
    assert sum(steady) == pytest.approx(10 * len(steady), abs=2)
    assert all(10 <= gap <= 12 for gap in drifting)


def test_a_skipped_tick_keeps_the_phase():
    gaps = gaps_s(skips=0.3)
    assert 55 < len(gaps) < 85
    assert gaps == pytest.approx([round(gap, -1) for gap in gaps])


def test_each_client_has_a_phase_and_keeps_its_key():
    found = arrivals(timer={"count": 5})
    assert len(found) == 500
    assert len({(round(one.at_s % 10, 4), one.ask) for one in found}) == 5
    assert len({one.ask for one in found}) > 1


def test_listed_keys_are_all_asked_for_at_each_tick():
    first, second, third = arrivals(timer={"keys": [3, 7]})[:3]
    assert first.at_s == second.at_s < third.at_s
    assert [json.loads(one.ask.params_json) for one in (first, second)] == [{"k0": "3"}, {"k0": "7"}]


def test_timers_leave_the_random_arrivals_alone():
    assert [one for one in arrivals(**RANDOM) if one.ask.name == "q"] == arrivals(**RANDOM, timers=None)


def test_an_sla_is_priced_only_if_the_file_prices_it():
    assert not scenario().config.slas["wall"].is_priced
    assert scenario(slas={"wall": {"max_age": "5s", "price": 3}}).config.slas["wall"].is_priced


def test_the_default_prices_of_a_trace_count_as_stated(tmp_path):
    (tmp_path / "t.csv").write_text("time,key\n0,a\n5,a\n")
    flags = command.make_context("simulate", []).params
    sla = traced_scenario(tmp_path / "t.csv", (tmp_path / "t.csv").read_text(), flags).config.slas["trace"]
    assert (sla.is_priced, sla.price_micros, sla.penalty_micros) == (True, 10**6, 10**6)


@pytest.mark.parametrize("name", ["zipf", "dashboards", "quota"])
def test_a_packaged_scenario_draws_about_what_it_expects(name):
    load = SCENARIOS[name]().load
    assert len(draw_timeline(load, seed=1).arrivals) == pytest.approx(load.expected_queries, rel=0.1)


@pytest.mark.parametrize("quota", [{"rate_limit": "10/100s"}, {"budget": "1/100s"}])
def test_a_quota_holds_and_every_query_is_accounted_for(tmp_path, quota):
    found = report(tmp_path, "--scenario", document(provider=quota | {"pace": True}, **RANDOM))
    rows = [(result["agent"], result["unpaced"]) for result in found["results"]]
    assert rows == [("cache-all", False), ("cache-all", True), ("redirector", False)]
    assert found["bound"]["ignores_quota"]
    paced, unpaced, _ = runs = [result["runs"][0] for result in found["results"]]
    assert paced != unpaced
    for run in runs:
        assert 0 < run["retrievals"] <= 20  # the run can reach into a second period
        assert run["refused"] > 0
        assert run["valid"] + run["late"] + run["stale"] + run["refused"] == run["queries"]
        assert run["return"] <= found["bound"]["return"]["mean"]
    assert unpaced["stale"] > 0


def test_a_configuration_keeps_its_quota_and_pace(tmp_path):
    sky = {"type": "Sky", "entity": "here", "url": "https://sky.example/", "rate_limit": "5/h", "pace": True}
    config = json.dumps({"providers": {"sky": sky | {"attributes": {"t": {"lifetime": "4s"}}}}})
    paced, unpaced, _ = report(tmp_path, "--config", config, "--duration", "1m")["results"]
    assert paced["retrievals"]["mean"] < unpaced["retrievals"]["mean"] == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"timer": {"reads": ["skye"]}}, "Did you mean 'sky'"),
        ({"timer": {"sla": "wal"}}, "Did you mean 'wall'"),
        ({"timer": {"keys": [50]}}, "from 0 to 49"),
        ({"timer": {"jitter": "10s"}}, "less than every"),
        ({"timer": {"from": "1h"}}, "ends, at 16 min 40 s"),
        ({"timer": {"every": "1h"}}, "longer than the 16 min 40 s"),
        ({"timer": {"skips": 1}}, "timers.t.skips"),
        ({"timer": {"count": 100_000, "skips": 0.99}}, "2,000,000 queries"),
        ({"provider": {"pace": True}}, "add rate_limit or budget"),
        ({"duration": None}, "duration: is required"),
        ({"timers": None}, "queries: is required"),
        (RANDOM | {"queries": None}, "queries: is required"),
        (RANDOM | {"phases": None}, "phases: is required"),
        (RANDOM | {"duration": "1m"}, "set by the phases"),
        (RANDOM | {"slas": {"wall": {"freshness": 0, "deadline": 1, "weight": 0}}}, "weight of 0"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(DocumentError) as raised:
        scenario(**changes)
    assert message in raised.value.detail
