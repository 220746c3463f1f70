import json

import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.sim.allocation import sarsa, tenants


def allocate(*flags):
    return CliRunner().invoke(main, ["allocate", *map(str, flags)])


def test_the_world_is_the_papers():
    assert tenants.optimum() == [613, 315, 72]
    assert tenants.miss_ratio([613, 315, 72]) == pytest.approx(0.7298, abs=5e-5)
    assert tenants.miss_ratio(tenants.START_SLOTS) > 0.79


@pytest.mark.slow
def test_both_learners_reach_their_targets_and_curves_moves_far_less():
    printed = json.loads(allocate("--scenario", "sarsa", "--json").stdout)
    assert list(printed) == ["static", "proportional", "sarsa", "curves"]
    ratios = {name: tenants.miss_ratio(one["allocation"]) for name, one in printed.items()}
    assert ratios == {name: one["miss_ratio"] for name, one in printed.items()}
    assert ratios["static"] == pytest.approx(0.7428, abs=1e-4)
    assert ratios["proportional"] == pytest.approx(0.7307, abs=1e-4)
    assert ratios["sarsa"] <= 0.74
    assert ratios["curves"] <= 0.7303
    assert printed["static"]["perturbation_cost"] == 234 + 233
    assert printed["curves"]["perturbation_cost"] <= printed["sarsa"]["perturbation_cost"] / 10


@pytest.mark.slow
def test_the_report_has_the_papers_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(sarsa, "DURATION_S", 1200)
    result = allocate("--allocator", "SARSA, curves", "--html", tmp_path / "report.html")
    assert "613, 315, 72" in result.stdout
    assert "static" not in result.stdout
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count("<svg") == 3
    assert "sarsa, Δ = 100" in report
    assert "10,000 requests/s" in report


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--allocator", "curve"], "curves"), (["--html", "."], "--html"), (["--scenario", "x"], "nimblecache")],
)
def test_bad_flags_are_named(flags, cause):
    result = allocate(*flags)
    assert result.exit_code == 2
    assert cause in result.stderr
