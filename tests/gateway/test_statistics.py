import pytest

from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.query import Answer
from acoca.interfaces.records import RowKey, Totals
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
        "saved": None,
    }
    assert shown.pop("rows") == [figures | {"start": "1970-01-01T00:01:00Z", "sla": "silver"}]
    assert shown.pop("currency") is None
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


async def test_the_saving_is_set_against_the_ledger_and_a_consumers_against_what_it_caused(rig):
    rig.configure(currency="EUR")
    rig.outcome = Answer(b"{}", "fresh", "hit", 0, 1, (), 400_000, 2, 800_000, 2.5)
    for _ in range(10):
        await rig.ask()
    rig.query_stats.count_baseline("bob", "private", 5, 2_000_000)
    counted = {
        Group(None, consumer, None): counts for (consumer, _), counts in rig.query_stats.take().items()
    }

    async def summary(since, until, consumer, *_):
        return Summary(
            0, 120, None, {key: row for key, row in counted.items() if consumer in (None, key.consumer)}
        )

    async def rows(where, by, bucket_s):
        assert (where.since, where.until, by, bucket_s) == (0, 120, ["consumer"], None)
        own = {RowKey(consumer="ann"): Totals(caused_retrievals=2, caused_cost_micros=800_000)}
        whole = Totals(retrievals=4, retrieval_cost_micros=1_600_000, cache_cost_micros=100_000)
        return own if where.consumer else own | {RowKey(): whole}

    rig.summary, rig.rows = summary, rows
    shown = (await rig.call("GET", "/v1/statistics?by=consumer", "admin-key")).json()
    timely = {"penalties": 7, "earnings": 1, "timely_answers": 10}
    assert shown["currency"] == "EUR"
    assert shown["saved"] == {"calls": 21, "money": 16.3, "retrieval_cost": 8.4, "cache_cost": 0.1, **timely}
    anns = {"calls": 18, "money": 15.2, "retrieval_cost": 7.2, "cache_cost": 0, **timely}
    assert [row["saved"] for row in shown["rows"]] == [anns]
    assert (await rig.call("GET", "/v1/statistics?by=consumer", "ann-key")).json()["saved"] == anns


async def test_calls_from_before_the_oldest_statistics_do_not_count_against_the_saving(rig):
    rig.now = 1_000 * 86_400

    async def summary(since, until, *_):
        return Summary(int(since), int(until), None, {})

    async def rows(where, *_):
        is_older = where.since < 599 * 86_400
        return {RowKey(): Totals(retrievals=4, retrieval_cost_micros=1_600_000)} if is_older else {}

    rig.summary, rig.rows = summary, rows
    saved = (await rig.call("GET", "/v1/statistics?since=0", "admin-key")).json()["saved"]
    assert (saved["calls"], saved["money"]) == (0, 0)
