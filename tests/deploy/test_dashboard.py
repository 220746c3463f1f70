"""The dashboard and the alert rules, against a real Prometheus that scrapes a real platform."""

import json
import math
import re
import subprocess

import httpx
import pytest
import yaml

from tests.support.compose import ROOT
from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform, wait_until
from tests.support.providers import listing
from tests.support.tools import program

DASHBOARD = json.loads((ROOT / "deploy/grafana-dashboard.json").read_text())
ALERTS = ROOT / "charts/acoca/files/alerts.yml"
VARIABLES = {"$job": "acoca", "$namespace": ".*", "$__rate_interval": "1m"}

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dashboard")]


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    with feeds_in_thread() as feeds:
        feeds.routes.update(parks={"rows": [{"id": "north", "free": 1}]}, broken=Reply(500))
        config = {
            "admin_key": "the-admin-key",
            "slas": {"gold": {"freshness": 0.5, "deadline": "60s", "price": 1, "penalty": 2}},
            "consumers": {"app": {"key": "the-consumer-key", "slas": ["gold"]}},
            "providers": {
                "parks": listing({"free": "1h"}, url=f"{feeds.url}/parks", cost=1, budget="1/1d"),
                "broken": listing({"free": "1h"}, url=f"{feeds.url}/broken", type="Lot"),
            },
        }
        with Platform(config, tmp_path_factory.mktemp("platform"), flags=["--workers", "2"]) as running:
            yield running


@pytest.fixture(scope="module")
def prometheus(platform, tmp_path_factory):
    """Gives a function that asks its API, and first sends the platform a good query and a failing one."""
    folder = tmp_path_factory.mktemp("prometheus")
    job = {
        "job_name": "acoca",
        "authorization": {"credentials": "the-admin-key"},
        "honor_labels": True,  # With a target's `service`, as under the ServiceMonitor.
        "static_configs": [{"targets": [f"127.0.0.1:{platform.port}"], "labels": {"service": "acoca-http"}}],
    }
    timing = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config = {"global": timing, "rule_files": [str(ALERTS)], "scrape_configs": [job]}
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0"]
    with (
        (folder / "log").open("wb") as log,
        subprocess.Popen([program("prometheus"), *flags], cwd=folder, stderr=log) as process,
        httpx.Client(trust_env=False, timeout=30) as http,
    ):

        def ask(path, **parameters):
            for kind in ("Park", "Lot"):
                platform.ask(f"pull (x.free) define entity x is from {kind}")
            reply = http.get(f"http://{address}/api/v1/{path}", params=parameters)
            return reply.raise_for_status().json()["data"]

        try:
            wait_until(lambda: "ready to receive" in (folder / "log").read_text(), "Prometheus")
            address = re.search(r'Listening on" .*address=(\S+)', (folder / "log").read_text())[1]
            yield ask
        finally:
            process.kill()


def test_every_query_of_the_dashboard_returns_data(prometheus):
    def has_data(query):
        return any(math.isfinite(float(s["value"][1])) for s in prometheus("query", query=query)["result"])

    targets = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
    assert targets
    for target in targets:
        query = re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], target["expr"])
        wait_until(lambda query=query: has_data(query), query, timeout_s=30)
        for series in prometheus("query", query=query)["result"]:
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) == series["metric"].keys()


def test_the_rules_read_series_that_need_no_key_and_notice_real_faults(platform, prometheus):
    def noticed():
        alerts = prometheus("alerts")["alerts"]
        return {(each["labels"]["alertname"], each["labels"].get("provider")) for each in alerts}

    faults = {("AcocaProviderFailing", "broken"), ("AcocaQuotaRunningOut", "parks"), ("AcocaSlaMissed", None)}
    wait_until(lambda: noticed() >= faults, "the alerts to be pending")
    read = set(re.findall(r"acoca_\w+", ALERTS.read_text()))
    served = re.findall(r"(?m)^acoca_\w+", platform.metrics_with(*(f"\n{name}" for name in read)))
    assert read <= set(served)
