"""The alert rules, under promtool's own unit tests."""

import shutil
import subprocess

import pytest
import yaml

from tests.support.compose import ROOT, read_compose
from tests.support.tools import program

ALERTS = ROOT / "charts/acoca/files/alerts.yml"
RULES = {
    rule["alert"]: rule for group in yaml.safe_load(ALERTS.read_text())["groups"] for rule in group["rules"]
}


def provider(requests, failures):
    return {
        'provider_requests_total{provider="p"}': requests,
        'provider_failures_total{provider="p"}': failures,
    }


def quota(left, period_s=86_400, paced=0):
    return {
        'provider_quota_left_ratio{provider="p",limit="budget"}': left,
        'provider_quota_period_seconds{provider="p",limit="budget"}': f"{period_s}x30",
        'provider_paced{provider="p"}': f"{paced}x30",
    }


def limited(values, paced=0):
    return {
        'provider_state{provider="p",state="limited"}': values,
        'provider_paced{provider="p"}': f"{paced}x30",
    }


def queries(fresh, stale, valid):
    return {
        'queries_total{sla="gold",status="fresh"}': fresh,
        'queries_total{sla="gold",status="stale"}': stale,
        'queries_valid_total{sla="gold"}': valid,
    }


# Two gateways report each series, once a minute. These are the labels and summaries after 20 minutes.
FIRING = [
    (
        "AcocaProviderFailing",
        provider("0+2x30", "0+2x30"),
        [{"provider": "p"}],
        "Over a quarter of the calls to p fail.",
    ),
    (
        "AcocaQuotaRunningOut",
        quota("0.5x10 0.05x20"),
        [{"provider": "p", "limit": "budget"}],
        "p has 5% of its budget left.",
    ),
    ("AcocaQuotaSpent", limited("0x5 1x25"), [{"provider": "p"}], "p has no calls left."),
    (
        "AcocaSlaMissed",
        queries("0+90x30", "0+10x30", "0+80x30"),
        [{"sla": "gold"}],
        "20% of the queries under gold miss their SLA.",
    ),
    *(
        (
            "AcocaDegraded",
            {f'up{{service="{name}"}}': "1x10 0x20"},
            [{"service": name}],
            f"{name} does not answer, or fails to write.",
        )
        for name in ("cache", "records")
    ),
    (
        "AcocaLedgerBehind",
        {"journal_backlog_seconds{}": "0+60x30"},
        [{"instance": "a"}, {"instance": "b"}],
        "The ledger lacks the latest charges of {instance}.",
    ),
    (
        "AcocaJournalUnwritable",
        {"journal_writable{}": "1x15 0x15"},
        [{"instance": "a"}, {"instance": "b"}],
        "{instance} refuses queries, because it cannot bill them.",
    ),
    ("AcocaOverloaded", {"queries_shed_total{}": "0+5x30"}, [{}], "The gateways turn queries away."),
]
# These never fire.
QUIET = {
    "few calls fail": ("AcocaProviderFailing", provider("0+100x30", "0+5x30")),
    "one rare call fails": ("AcocaProviderFailing", provider("0x5 1x25", "0x5 1x25")),
    "plenty left": ("AcocaQuotaRunningOut", quota("0.25x30")),
    "a limit by the second": ("AcocaQuotaRunningOut", quota("0x30", period_s=1)),
    "paced and low": ("AcocaQuotaRunningOut", quota("0.01x30", paced=1)),
    "limited for a moment": ("AcocaQuotaSpent", limited("0x10 1 1 0x18")),
    "paced and spent": ("AcocaQuotaSpent", limited("1x30", paced=1)),
    "one in a hundred": ("AcocaSlaMissed", queries("0+99x30", "0+1x30", "0+99x30")),
    "too few to judge": ("AcocaSlaMissed", queries("0x30", "0x5 1x25", "0x30")),
    "no queries": ("AcocaSlaMissed", queries("0x30", "0x30", "0x30")),
    "a restart": ("AcocaDegraded", {'up{service="operations"}': "1x10 0 0 1x18"}),
    "shipping": ("AcocaLedgerBehind", {"journal_backlog_seconds{}": "0.2x30"}),
    "writable": ("AcocaJournalUnwritable", {"journal_writable{}": "1x30"}),
    "one burst": ("AcocaOverloaded", {"queries_shed_total{}": "0x10 50x20"}),
}


def promtool(*arguments):
    result = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def check(folder, series, expectations):
    inputs = [
        {"series": "acoca_" + name.replace("{", f'{{job="acoca",instance="{instance}",'), "values": values}
        for name, values in series.items()
        for instance in "ab"
    ]
    case = {"interval": "1m", "input_series": inputs, "alert_rule_test": expectations}
    (folder / "test.yml").write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": [case]}))
    promtool("test", "rules", folder / "test.yml")


@pytest.mark.parametrize(("alert", "series", "labels", "summary"), FIRING, ids=[case[0] for case in FIRING])
def test_it_fires(alert, series, labels, summary, tmp_path):
    expected = [
        {
            "exp_labels": {"job": "acoca", **own, **RULES[alert]["labels"]},
            "exp_annotations": RULES[alert]["annotations"] | {"summary": summary.format(**own)},
        }
        for own in labels
    ]
    check(tmp_path, series, [{"eval_time": "20m", "alertname": alert, "exp_alerts": expected}])


@pytest.mark.parametrize(("alert", "series"), QUIET.values(), ids=QUIET)
def test_it_stays_quiet(alert, series, tmp_path):
    check(tmp_path, series, [{"eval_time": f"{minute}m", "alertname": alert} for minute in range(31)])


def test_every_rule_is_tested_both_ways_and_is_in_the_manual():
    assert {case[0] for case in FIRING} == {case[0] for case in QUIET.values()} == set(RULES)
    manual = (ROOT / "docs/how-to/monitor.md").read_text()
    assert [name for name in RULES if name not in manual] == []


def test_the_prometheus_of_compose_finds_the_rules(tmp_path):
    for volume in read_compose({})["services"]["prometheus"]["volumes"]:
        source, target, *_ = volume.split(":")
        if target.startswith("/etc/prometheus/"):
            shutil.copy(ROOT / source, tmp_path / target.removeprefix("/etc/prometheus/"))
    assert f"{len(RULES)} rules found" in promtool("check", "config", tmp_path / "prometheus.yml")
