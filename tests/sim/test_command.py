import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.operations.eviction import create_evictor
from acoca.reports.estimate import Estimate

EXAMPLE = Path(__file__).parents[2] / "examples" / "scenario.yaml"
QUICK = ["--agent", "cache-all", "--memory", "unlimited", "--seeds", "1", "--jobs", "1"]
CONFIG = """
admin_key: ${SIM_TEST_ADMIN}
cache: {url: "${SIM_TEST_REDIS}", capacity: 7}
providers:
  garages:
    type: CarPark
    url: ${SIM_TEST_BASE}/garages?key=${SIM_TEST_KEY}
    headers: {Authorization: "Bearer ${SIM_TEST_TOKEN}"}
    cost: 0.4
    items: "features[?open].properties"
    id: to_string(Id)
    observed_at: PubDate
    paging: {next: links.next}
    attributes:
      free: {path: "sum(levels[].free)", type: integer, lifetime: 60s}
      location: {path: geometry, type: point, order: lon-lat, lifetime: static}
      opened: {type: time, lifetime: 1h}
  fleet:
    type: Car
    url: https://feeds.example/cars/{vin}
    attributes: {speed: {lifetime: 5s}}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("acoca.yaml").write_text(CONFIG)
    Path("t.csv").write_text("time,key\n0,a\n5,a\n7,b\n9,a\n", encoding="utf-16")


def simulate(*flags):
    return CliRunner().invoke(main, ["simulate", *map(str, flags)], env={"COLUMNS": "60"})


def report(*flags):
    result = simulate(*flags, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_a_configuration_runs_without_its_secrets_or_its_providers():
    found = report("--config", "acoca.yaml", "--duration", "20s", "--latency", "100ms", *QUICK)
    cached, _ = found["results"]
    assert found["capacity"] == 7
    assert cached["valid"] == cached["queries"]
    assert cached["hit_rate"]["mean"] > 0


def test_queries_latencies_and_sizes_come_from_flags():
    Path("q.cdql").write_text("pull (p.free) define entity p is from CarPark")
    flags = "--query", "q.cdql", "--entities", "garages=33", "--latency", "garages=3s", "--duration", "10s"
    found = report("--config", "acoca.yaml", *flags, *QUICK)
    assert found["entities"] == 33
    assert found["results"][-1]["response_time"]["mean"] == pytest.approx(3, abs=0.01)


def test_an_unset_variable_that_matters_is_not_made_up():
    Path("acoca.yaml").write_text(CONFIG.replace("0.4", "${SIM_TEST_COST}"))
    assert "SIM_TEST_COST is not set" in simulate("--config", "acoca.yaml").stderr


@pytest.mark.slow
def test_worker_processes_change_no_figure():
    flags = "--trace", "t.csv", "--agent", "planner", "--seeds", "2", "--latency", "0..1s"
    assert report(*flags, "--jobs", "2") == report(*flags, "--jobs", "1")


@pytest.mark.slow
def test_the_example_gives_tables_that_fit_and_a_report_that_stands_alone():
    name = "<b>$x$.yaml"
    Path(name).write_text(EXAMPLE.read_text().replace("3m", "10s").replace("duration: 5m", "duration: 9s"))
    result = simulate("--scenario", name, *QUICK, "--periods", "2", "--html", "out.html")
    assert "clairvoyant bound" in result.stdout
    assert "…" not in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 60
    page = Path("out.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x$.yaml" in page
    assert name not in page
    assert page.count("<svg") == 6
    assert not re.search(r"<script|<link|src=|href=\"[^#]", page)


def test_a_gain_is_shown_as_money_and_a_zero_has_no_sign():
    flags = "--trace", "t.csv", "--cost", "2", *QUICK
    cached, uncached = (result["return"]["mean"] for result in report(*flags)["results"])
    printed = simulate(*flags, "--html", "out.html").stdout
    assert cached > uncached
    assert re.search(rf"\+{cached - uncached:.0f}(\.0+)?\s", printed)
    assert re.search(rf">\+{cached - uncached:.0f}(\.0+)?<", Path("out.html").read_text(encoding="utf-8"))
    assert not re.search(r"[+-]\d+%", printed)
    assert [Estimate(mean, None).show("+,.0f") for mean in (-0.2, 0.2, -10)] == ["0", "0", "-10"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scenario cty", "Did you mean 'city'"),
        ("--scenario acoca.yaml", "use --config"),
        ("--agent planer", "Did you mean 'planner'"),
        ("--capacity 0", "--capacity: '0'"),
        ("--rent 5", "--rent: '5' is not a rate"),
        ("--cost 1", "--cost applies only with --trace"),
        ("--trace t.csv --config acoca.yaml", "only one of"),
        ("--trace t.csv --freshness 2", "--freshness: must be less than or equal to 1"),
        ("--trace t.csv --latency 2s..1s", "the least and then the most"),
        ("--trace t.csv --html t.csv", "would be overwritten"),
        ("--html nowhere/out.html", "cannot write"),
        ("--config acoca.yaml --rate 1e9", "the limit is 2,000,000"),
        ("--config acoca.yaml --rate nan", "less than one query"),
        ("--config acoca.yaml --latency garage=1s", "Did you mean 'garages'"),
        ("--config acoca.yaml --query t.csv", "t.csv:1:1: "),
    ],
)
def test_bad_input_is_refused_with_its_cause(flags, message):
    result = simulate(*flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_setting_reaches_the_cache(monkeypatch):
    seen = []
    monkeypatch.setattr(
        "acoca.operations.capacity.create_evictor",
        lambda *given: seen.append(given[3]) or create_evictor(*given),
    )
    report("--trace", "t.csv", *QUICK, "--set", "heuristics.eta=0.5", "--set", "heuristics.nu=2")
    assert {(each.eta, each.kappa, each.nu) for each in seen} == {(0.5, 1, 2)}


@pytest.mark.parametrize(
    ("setting", "fault"),
    [
        ("learning.rewards=paper", "learning.reward"),
        ("heuristics.eta=-1", "must be greater"),
        ("learning.reward", "'paper'"),
    ],
)
def test_a_bad_setting_is_named(setting, fault):
    result = simulate("--trace", "t.csv", *QUICK, "--set", setting)
    assert (result.exit_code, fault in result.stderr) == (2, True)
