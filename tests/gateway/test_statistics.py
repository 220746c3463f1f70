import pytest

from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.query import Answer
from acoca.interfaces.statistics import Group, Summary


async def test_each_outcome_is_counted_and_shown(rig):
    for takes_s, outcome in [
        *[(0.0015, Answer(b"{}", "fresh", "hit", 0, 1, (), 400_000))] * 7,
        (2.5, Answer(b"{}", "fresh", "miss", 0, 1, (), 100_001)),
        (0.0015, Answer(b"{}", "stale", "partial", 0, 1)),
        (100, ProvidersFailed("down")),
    ]:
        rig.takes_s, rig.outcome = takes_s, outcome
        await rig.ask()
    await rig.ask(params={"sla": "private"})
    counted = rig.query_stats.take()
    assert rig.query_stats.take() == {}

    async def summary(*asked):
        assert asked == (0, rig.now, "ann", ["sla"], 60)
        return Summary(0, 120, 60, {Group(60, None, "silver"): counted["ann", "silver"]})

    rig.summary = summary
    shown = (await rig.call("GET", "/v1/statistics?by=sla&bucket=1m", "ann-key")).json()
    figures = {
        "queries": 10,
        "valid": 7,
        "late": 2,
        "hit_rate": 0.7,
        "late_rate": 0.2,
        "cache": {"hit": 7, "partial": 1, "miss": 1},
        "status": {"fresh": 8, "stale": 1, "partial": 0, "error": 1},
        "latency": {"mean": 10.2512, "p50": 0.001625, "p95": 60, "p99": 60},
        "uncached_cost": 2.900001,
    }
    assert shown.pop("rows") == [figures | {"start": "1970-01-01T00:01:00Z", "sla": "silver"}]
    assert shown == figures | {"since": "1970-01-01T00:00:00Z", "until": "1970-01-01T00:02:00Z", "bucket": 60}
    by_sla, by_consumer = rig.query_stats.totals()
    assert (by_sla["silver"]["earnings_micros"], by_sla["silver"]["penalties_micros"]) == (700_000, 2_100_000)
    assert list(by_consumer) == [("ann", "silver")]
    rig.configure(consumers={})
    by_sla, by_consumer = rig.query_stats.totals()
    assert (by_sla["silver"]["valid"], by_consumer) == (7, {})


@pytest.mark.parametrize(
    ("key", "parameters", "status"),
    [(None, "", 401), ("ann-key", "consumer=bob", 403), ("admin-key", "by=provider", 400)],
)
async def test_refusals(rig, key, parameters, status):
    assert (await rig.call("GET", f"/v1/statistics?{parameters}", key)).status_code == status
