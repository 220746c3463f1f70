"""What consumers and Prometheus see while the chart's pods come and go."""

import itertools
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.deploy.test_chart import of_kind, render
from tests.support.feeds import feeds_in_thread
from tests.support.kubernetes import Kubernetes
from tests.support.mosquitto import running_mosquitto
from tests.support.platform import wait_until
from tests.support.valkey import valkey_url as valkey_url

pytestmark = [pytest.mark.slow, pytest.mark.timeout(300)]


@pytest.fixture
def feeds():
    with feeds_in_thread() as feeds:
        feeds.routes["cars"] = {"n": 1}
        yield feeds


@pytest.fixture
def cluster(feeds, valkey_url, tmp_path):
    cars = {"type": "Car", "url": feeds.url + "/cars?id={id}", "attributes": {"n": {"lifetime": "1h"}}}
    config = {"providers": {"cars": cars}, "cache": {"url": valkey_url, "agent": "cache-all"}}
    with Kubernetes(of_kind(render({}), "Deployment", "StatefulSet"), config, tmp_path) as cluster:
        cluster.install()
        yield cluster


def ask(gateway, car):
    return gateway.ask(f'pull (x.n) define entity x is from Car where x.id = "{car}"')


def degraded(gateway):
    return gateway.request("GET", "/readyz").raise_for_status().json()["degraded"]


def test_a_rollout_of_every_role_fails_no_query_and_no_probe(cluster):
    outcomes, cars = Counter(), itertools.count(1)
    old = {pod for pods in cluster.endpoints.values() for pod in pods}
    with ThreadPoolExecutor(1) as pool:
        rollout = pool.submit(cluster.roll_out)

        def is_over():
            car = next(cars)
            for asked in (0, car):
                # Chosen for each query, as a slow one may outlast the drain delay of the pod that it went to.
                gateways = cluster.endpoints["gateway"]
                reply = ask(gateway := gateways[car % len(gateways)], asked)
                outcomes[reply.json().get("detail") or reply.json()["meta"]["status"]] += 1
            if car % 5 == 0 and gateway in cluster.endpoints["gateway"] and not gateway.is_ready():
                outcomes["unready"] += gateway in cluster.endpoints["gateway"]
            return rollout.done()

        wait_until(is_over, "the rollout", timeout_s=200)
        rollout.result()
    assert list(+outcomes) == ["fresh"], outcomes
    assert not old & {pod for pods in cluster.endpoints.values() for pod in pods}
    wait_until(lambda: all(degraded(gateway) == [] for gateway in cluster.endpoints["gateway"]))


def test_losing_the_resolvers_lowers_no_counter_and_leaves_hits_answered(cluster, feeds):
    gateways, scraped, cars = cluster.endpoints["gateway"], [], itertools.count()

    def counts_every_call():
        for gateway in gateways:
            text = gateway.request("GET", "/metrics").text
            scraped.extend(map(float, re.findall(r"(?m)^acoca_provider_requests_total\S+ (\S+)", text)))
        return scraped[-2:] == [feeds.total_calls] * 2

    def requests_of_live_resolvers():
        return gateways[0].request("GET", "/v1/health/providers").json()["providers"][0]["requests"]

    def miss(times):
        assert {ask(gateways[0], next(cars)).status_code for _ in range(times)} == {200}
        wait_until(counts_every_call, "the counter")

    wait_until(lambda: all(degraded(gateway) == [] for gateway in gateways))
    miss(40)
    first, second = cluster.endpoints["resolver"]
    cluster.delete(first)
    first.kill()
    wait_until(lambda: requests_of_live_resolvers() < 40)
    miss(5)

    cluster.delete(second)
    second.kill()
    wait_until(lambda: all(degraded(gateway) == ["resolver"] for gateway in gateways))
    assert all(pod.is_ready() for pod in cluster.endpoints["query"])
    assert ask(gateways[0], 0).json()["meta"]["cache"] == "hit"
    refusal = ask(gateways[0], "new")
    assert (refusal.status_code, "resolver" in refusal.json()["detail"]) == (503, True)

    newcomer = cluster.start("query")
    assert not newcomer.is_ready()
    cluster.admit(newcomer)

    cluster.admit(cluster.start("resolver"))
    wait_until(lambda: all(ask(gateways[0], next(cars)).status_code == 200 for _ in range(6)))
    miss(5)
    assert scraped == sorted(scraped)


def test_pushed_readings_are_neither_lost_nor_doubled_as_the_resolvers_are_replaced(valkey_url, tmp_path):
    def health():
        return gateway.request("GET", "/v1/health/providers").json()["providers"][0]

    def history(lot):
        points = gateway.request("GET", f"/v1/history?id={lot}&attribute=n").json()["points"]
        return [point["value"] for point in points]

    def is_over():
        if len(sent) < 300:
            sent.append(len(sent))
            broker.publish((f"lots/{sent[-1]}", '{"n": 1}'))
        return rollout.done()

    with running_mosquitto(tmp_path / "broker") as broker:
        ingest = {"key": "sensor", "mqtt": broker.url, "topic": "lots/{id}"}
        lots = {"type": "Lot", "ingest": ingest, "attributes": {"n": {"lifetime": "1h"}}}
        config = {"providers": {"lots": lots}, "cache": {"url": valkey_url, "agent": "cache-all"}}
        with Kubernetes(of_kind(render({}), "Deployment", "StatefulSet"), config, tmp_path) as cluster:
            cluster.install()
            gateway, sent = cluster.endpoints["gateway"][0], [0]
            wait_until(lambda: degraded(gateway) == [] and health()["state"] == "healthy")
            gateway.request(
                "POST", "/v1/providers/lots/readings?id=0", "sensor", json={"n": 1}
            ).raise_for_status()
            with ThreadPoolExecutor(1) as pool:
                rollout = pool.submit(cluster.roll_out, ["resolver"])
                wait_until(is_over, "the rollout", timeout_s=200)
                rollout.result()
            assert [wait_until(lambda lot=lot: history(lot)) for lot in sent] == [[1]] * len(sent)
