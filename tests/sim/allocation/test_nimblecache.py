import itertools
import json
import sys
from collections import deque

import numpy as np
import pytest
from click.testing import CliRunner

from acoca.allocation.nimblecache.baselines import FwdNN, RevNN
from acoca.allocation.nimblecache.mixture import Mixture
from acoca.allocation.nimblecache.samples import QuotaRequest, features_of
from acoca.cli.main import main
from acoca.sim.allocation import nimblecache_ablation
from acoca.sim.allocation.nimblecache_experiment import Setting, Trial, by_node, gather, optimal_allocation
from acoca.sim.allocation.nimblecache_traffic import Application, draw_application, draw_traffic

APP = Application(requests_per_s=12, requests_per_item=3, items_per_s=20, first_request_s=2, lifetime_s=6)


@pytest.mark.parametrize("slots", [0, 60, 100, 150, 400])
def test_hit_ratios_are_those_of_a_fifo_cache_run_event_by_event(slots):
    traffic = draw_traffic(APP, 100, np.random.default_rng(1))
    events, cache, written_at_s, hits = traffic.events(), deque(maxlen=slots), {}, []
    for key, at_s, is_write in zip(events.keys.tolist(), events.at_s, events.is_write, strict=True):
        if is_write:
            cache.append(key)
            written_at_s[key] = at_s
        else:
            assert APP.first_request_s <= at_s - written_at_s[key] < APP.lifetime_s
            hits.append(key in cache)
    assert traffic.hit_ratios(400)[slots] == traffic.statistics(slots).hit_ratio == np.mean(hits)


def test_the_traffic_has_the_stated_rates():
    traffic = draw_traffic(APP, 1_000, np.random.default_rng(1))
    features = features_of(traffic.statistics(100), 1_000)
    assert features[:3] == pytest.approx((12, 3, 20), rel=0.1)
    assert 1 / np.diff(traffic.written_at_s).min() == pytest.approx(200)


def test_a_thousand_slots_are_enough_and_250_are_not():
    rng = np.random.default_rng(1)
    needs = np.array([draw_traffic(draw_application(rng), 200, rng).depths().max() for _ in range(150)])
    assert needs.max() <= 300
    assert needs.reshape(-1, 3).sum(axis=1).min() > 250


def test_the_optimum_takes_no_more_than_it_needs_and_gives_up_the_most_expensive():
    ratios = [np.minimum(np.arange(1001) / need, 1) for need in (90, 200, 260)]
    assert optimal_allocation(ratios, Setting(1000, 25)) == [100, 200, 275]
    assert optimal_allocation([one[:251] for one in ratios], Setting(250, 10)) == [90, 160, 0]
    assert Trial([1, 2, 3], [1.0, 0.75, 0.5]).shortfall == 0.75


def allocate(*flags):
    return CliRunner().invoke(main, ["allocate", "--scenario", "nimblecache", *flags])


def test_without_tensorflow_the_others_run_and_curves_is_near_the_optimum(monkeypatch, tmp_path, caplog):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    monkeypatch.setattr("acoca.sim.allocation.nimblecache_experiment.STATES", 3)
    printed = json.loads(allocate("--json", "--html", str(tmp_path / "report.html")).stdout)
    assert list(printed) == ["optimal", "curves", "proportional"]
    assert [len(one["allocation"]) for one in printed.values()] == [3, 3, 3]
    for optimal, curves, proportional in zip(*(one["settings"] for one in printed.values()), strict=True):
        if optimal["capacity_slots"] == 1000:
            assert curves["space_slots"] == pytest.approx(optimal["space_slots"], rel=0.05)
            assert optimal["shortfall"] == 0 and curves["shortfall"] < 0.001
        else:
            assert 0 < optimal["shortfall"] <= curves["shortfall"] < proportional["shortfall"]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count("<svg") == 6
    for text in report, caplog.text:
        assert "Left out nimblecache, revnn, fwdnn" in text
    refused = allocate("--allocator", "revnn")
    assert refused.exit_code and "[learn]" in refused.output


def test_the_nodes_have_equally_many_samples_of_different_traffic():
    nodes = by_node(gather(np.random.default_rng(1), applications=8))
    lifetimes = [[sample.features.lifetime_s for sample in own] for own in nodes]
    assert [len(own) for own in nodes] == [10] * 4
    assert all(max(shorter) < min(longer) for shorter, longer in itertools.pairwise(lifetimes))


def ablation(monkeypatch, variants):
    for name, value in {
        "RUNS": 1,
        "PERIODS": 50,
        "MEASURED_PERIODS": 16,
        "WORKLOADS": {"steady": None},
    }.items():
        monkeypatch.setattr(nimblecache_ablation, name, value)
    flags = ["--scenario", "nimblecache-ablation", "--allocator", variants, "--json"]
    return {
        name: one["steady"]
        for name, one in json.loads(CliRunner().invoke(main, ["allocate", *flags]).stdout).items()
    }


def test_the_guard_alone_holds_the_targets_and_needs_no_tensorflow(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    guard, neither = ablation(monkeypatch, "guard,neither").values()
    assert guard["shortfall"] < 0.01 < neither["shortfall"]
    assert guard["needed_slots"] == neither["needed_slots"] and guard["set_by_network"] == 0


@pytest.mark.xdist_group("tensorflow")
@pytest.mark.slow
def test_without_the_guard_every_quota_is_the_networks(monkeypatch):
    both, network = ablation(monkeypatch, "both,network").values()
    assert both["set_by_network"] < network["set_by_network"] == 1


@pytest.mark.xdist_group("tensorflow")
@pytest.mark.slow
async def test_on_unseen_applications_the_mixture_needs_less_space_than_revnn():
    rng = np.random.default_rng(1)
    samples = gather(rng, applications=600)
    unseen = [draw_traffic(draw_application(rng), 100, rng) for _ in range(20)]
    requests = [{"app": QuotaRequest(features_of(one.statistics(1000), 100), 1.0)} for one in unseen]
    space = {}
    for scheme in Mixture(), RevNN(), FwdNN():
        await scheme.train(samples, seed=1)
        slots = [25 * scheme.choose(request, 40, 25)["app"] for request in requests]
        assert np.mean([one.statistics(n).hit_ratio for one, n in zip(unseen, slots, strict=True)]) > 0.95
        space[scheme.design] = sum(slots)
    assert space["mdn"] < 0.8 * space["revnn"]
