import pytest

from acoca.advice.problems import problems_in
from acoca.advice.problems.state import PlatformState, SlaMinute, Spending
from acoca.config import Config
from acoca.interfaces.resolver import LimitUsage, ProviderHealth, Release
from acoca.resolver.stats import ProviderStats

NOW = 120_030
CONFIG = Config.model_validate(
    {
        "proxies": {
            "sky": {"url": "http://sky.invalid", "rate_limit": "1000/1d", "cost": 0.5},
            "paced": {"url": "http://paced.invalid", "rate_limit": "1000/1d", "pace": True},
        },
        "consumers": {"ann": {"key": "ann-key", "slas": ["default"], "budget": "10/1h"}},
    }
)


def problems(**known):
    return problems_in(PlatformState(NOW, CONFIG, **known))


@pytest.mark.parametrize(
    ("outcomes", "expected"),
    [
        ("...", None),
        ("..x", ("warning", 2, "Its last retrieval failed: HTTP 500.")),
        (".xxxx.", None),
        (".xx.x.xx.xx.", ("critical", 1, "7 of its last 11 retrievals failed: HTTP 500.")),
        ("x.x.x.....", None),
        ("xxx.....xx", ("warning", 8, "2 of its last 2 retrievals failed: HTTP 500.")),
    ],
)
def test_a_provider_is_failing_from_the_first_of_a_run_of_failures(outcomes, expected):
    stats = ProviderStats()
    for second, outcome in enumerate(outcomes):
        stats.failed("HTTP 500", NOW + second) if outcome == "x" else stats.succeeded(0.1, NOW + second)
    since, retrievals, failures = stats.run_of_failures(NOW + 20)
    state = "failing" if stats.is_failing else "healthy"
    health = ProviderHealth(
        "sky",
        state,
        last_failure=stats.last_failure,
        failing_since=since,
        recent_retrievals=retrievals,
        recent_failures=failures,
    )
    found = [(each.severity, each.since - NOW, each.detail) for each in problems(providers=[health])]
    assert found == ([expected] if expected else [])


@pytest.mark.parametrize(
    ("provider", "per_hour", "release_in_h", "runs_out_in_h"),
    [("sky", 100, 20, 2), ("sky", 100, 1, 10), ("sky", 30, 1, None), ("paced", 100, 20, None)],
)
def test_a_quota_runs_out_unless_calls_are_given_back_in_time(
    provider, per_hour, release_in_h, runs_out_in_h
):
    usage = LimitUsage(provider, "rate_limit", 1000, 86_400, 200, (Release(NOW + release_in_h * 3600, 800),))
    found = problems(limits=[usage], provider_spending={provider: Spending(per_hour / 3600, 0)})
    assert [round((each.runs_out_at - NOW) / 3600, 3) for each in found] == (
        [runs_out_in_h] if runs_out_in_h else []
    )


def test_a_quota_has_been_out_since_its_last_call():
    (found,) = problems(
        limits=[LimitUsage("sky", "rate_limit", 1000, 86_400, 0, (Release(NOW + 86_000, 1000),))]
    )
    assert (found.kind, found.severity, found.since) == ("quota", "critical", NOW - 400)


@pytest.mark.parametrize(
    ("spent", "per_hour", "expected"),
    [(4, 9, []), (4, 12, [("warning", NOW + 1800)]), (9.6, 0, [("critical", None)])],
)
def test_a_consumers_budget(spent, per_hour, expected):
    spending = {"ann": Spending(0, per_hour * 1e6 / 3600)}
    found = problems(budgets_spent_micros={"ann": round(spent * 1e6)}, consumer_spending=spending)
    assert [(each.severity, each.runs_out_at) for each in found] == expected


@pytest.mark.parametrize(
    ("failed", "expected"),
    [
        ([50, 0, 70, 70, 70], [("critical", 119_880)]),
        ([0, 0, 0, 10, 10], [("warning", 119_940)]),
        ([90, 90, 90, 2, 2], []),
    ],
)
def test_an_sla_is_missed_from_the_first_of_a_run_of_bad_minutes(failed, expected):
    minutes = [SlaMinute(119_760 + 60 * n, 100, 100 - count, 0, 0, count) for n, count in enumerate(failed)]
    assert [(each.severity, each.since) for each in problems(sla_minutes={"default": minutes})] == expected
