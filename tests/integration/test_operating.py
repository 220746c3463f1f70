"""What an operator sees of a running platform, with two gateway processes on its port."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.feeds import Reply
from tests.support.platform import Platform, wait_until
from tests.support.providers import listing

QUERY = "pull (a.free, b.free) define entity a is from Park, entity b is from Park"
ALONE = {"Connection": "close"}

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("operating")]


@pytest.fixture(scope="module")
def platform(feeds, tmp_path_factory):
    feeds.routes.update(parks={"rows": [{"id": "north", "free": 1}]}, broken=Reply(500))
    config = {
        "admin_key": "admin-SECRET",
        "cache": {"agent": "cache-all"},
        "slas": {"gold": {"freshness": 0.5, "deadline": "60s", "price": 1.5, "penalty": 2}},
        "consumers": {"navigator": {"key": "navigator-SECRET", "slas": ["gold"]}},
        "providers": {
            "parks": listing({"free": "1h"}, url=f"{feeds.url}/parks?key=SECRET", cost=0.25),
            "broken": listing({"free": "1h"}, url=f"{feeds.url}/broken?key=SECRET", type="Lot"),
        },
    }
    flags = ["--workers", "2", "--log-level", "debug", "--drain-delay", "2s"]
    with Platform(config, tmp_path_factory.mktemp("operating"), flags=flags) as running:
        yield running


def ask(platform, query=QUERY, key="navigator-SECRET", **headers):
    return platform.request("POST", "/v1/query", key, ALONE | headers, content=query)


def read(platform, path):
    return platform.request("GET", path, "admin-SECRET").raise_for_status()


def values(text, name, **labels):
    samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
    return [each.value for each in samples if each.name == name and labels.items() <= each.labels.items()]


def test_queries_show_in_logs_metrics_statistics_and_health(platform):
    assert ask(platform, **{"X-Request-ID": "first"}).headers["x-request-id"] == "first"
    assert {ask(platform).status_code for _ in range(29)} == {200}
    assert {ask(platform, "pull (l.free) define entity l is from Lot").status_code for _ in range(2)} == {502}

    lines = [json.loads(line) for line in platform.log.splitlines() if not line.startswith("acoca is")]
    assert {line["service"] for line in lines if line.get("request_id") == "first"} >= {"resolver"}
    assert sum("provider broken is down" in line["message"] for line in lines) == 1

    parts = 'worker="0"', 'worker="1"', 'acoca_provider_requests_total{provider="parks"}'
    public, private = (platform.metrics_with(*parts, key=key) for key in (None, "admin-SECRET"))
    for text in (public, private):
        fresh = values(text, "acoca_queries_total", status="fresh")
        assert (len(fresh), sum(fresh)) == (2, 30)
        assert sum(values(text, "acoca_query_duration_seconds_bucket", le="+Inf")) == 32
        assert values(text, "acoca_provider_requests_total", provider="parks") == [1]
    assert sum(values(private, "acoca_earnings_total", consumer="navigator")) == 45
    assert "navigator" not in public and "earnings" not in public
    assert "SECRET" not in private + platform.log
    assert platform.request("GET", "/metrics", "wrong").status_code == 401

    wait_until(lambda: read(platform, "/v1/statistics").json()["queries"] == 32)
    shown = read(platform, "/v1/statistics?bucket=5s&by=consumer").json()
    assert (shown["valid"], shown["status"]["error"], shown["uncached_cost"]) == (30, 2, 7.5)
    assert sum(row["queries"] for row in shown["rows"]) == 32

    health = read(platform, "/v1/health/providers").json()["providers"]
    assert [(each["provider"], each["failures"]) for each in health] == [("parks", 0), ("broken", 2)]
    assert platform.request("GET", "/v1/health/providers", "navigator-SECRET").status_code == 403


def test_a_rate_limit_set_through_the_api_holds_across_workers(platform):
    entry = {"key": "ferry-key", "slas": ["gold"], "rate_limit": "5/h"}
    created = platform.request("PUT", "/v1/consumers/ferry", "admin-SECRET", json=entry)
    assert created.json()["rate_limit"] == "5/h"
    statuses = []
    wait_until(
        lambda: statuses.append(ask(platform, key="ferry-key").status_code) or statuses.count(429) > 20
    )
    assert statuses.count(200) == 5


def test_a_frozen_service_is_degraded_and_fails_no_scrape(platform):
    def degraded():
        return platform.request("GET", "/readyz").raise_for_status().json()["degraded"]

    wait_until(lambda: degraded() == [])
    operations = platform.service("operations")
    operations.suspend()
    try:
        assert "operations" in degraded()
        text = read(platform, "/metrics").text
    finally:
        operations.resume()
    assert (values(text, "acoca_up", service="operations"), values(text, "acoca_cache_entities")) == ([0], [])
    wait_until(lambda: values(read(platform, "/metrics").text, "acoca_cache_entities") == [1])


def test_sigterm_fails_readiness_while_queries_are_still_answered(platform):
    platform.process.terminate()
    wait_until(lambda: platform.request("GET", "/readyz").status_code == 503)
    assert ask(platform).status_code == 200
    assert platform.process.wait(60) == 0
