import base64
import functools
import json
import re
import tomllib
from importlib.resources import files

import pytest
import yaml
from click.testing import CliRunner
from jsonschema import Draft202012Validator
from referencing import Registry, Resource

from acoca.cli import health, serve
from acoca.cli.main import main
from acoca.demo.files import config_text
from acoca.runtime.roles import ROLES
from tests.support.compose import ROOT
from tests.support.tools import module

CHART = ROOT / "charts/acoca"
OWN_CONFIG = """\
admin_key: ${ACOCA_ADMIN_KEY}
cache: {url: "${ACOCA_CACHE_URL}"}
records: {url: "${ACOCA_RECORDS_URL}"}
providers:
  weather:  # {{ not a template }}
    {type: Weather, entity: "1.10", url: "http://127.0.0.1/w", attributes: {t: {lifetime: 5s}}}
  lots:
    type: Lot
    ingest: {mqtt: "mqtts://broker.example", topic: "lots/{id}", username: u, password: "${MQTT_PASSWORD:-p}"}
    attributes: {free: {lifetime: 5s}}
"""
STORES = {"ACOCA_CACHE_URL": "redis://cache:6379", "ACOCA_RECORDS_URL": "mongodb://records/acoca"}
UNBUNDLED = {name: {"enabled": False} for name in ("city", "valkey", "mongodb")}
SITES_CONFIG = OWN_CONFIG.replace(
    'cache: {url: "${ACOCA_CACHE_URL}"}',
    """cache:
  sites:
    servers:
      north: {url: "${NORTH_REDIS}", capacity: 100}
      south: {url: "${SOUTH_REDIS}", capacity: 100}
    links: [{between: [north, south], capacity: 100}]""",
)
SITES = UNBUNDLED | {
    "config": SITES_CONFIG,
    "site": {"name": "south"},
    "secret": {
        "values": {
            "NORTH_REDIS": "redis://north:6379",
            "SOUTH_REDIS": "redis://south:6379",
            "ACOCA_RECORDS_URL": STORES["ACOCA_RECORDS_URL"],
            "ACOCA_ENCRYPTION_KEY": f"{'n' * 32},{'o' * 32}",
        }
    },
}
VALUES = {
    "sites": SITES,
    "trial": {},
    "production": yaml.safe_load((CHART / "values-production.yaml").read_text()) | {"config": OWN_CONFIG},
    "options": UNBUNDLED
    | {
        "config": OWN_CONFIG,
        "image": {"tag": "1.10", "pullSecrets": ["pull"]},
        "secret": {"values": STORES | {"ACOCA_ADMIN_KEY": "given"}},
        "extraEnv": [{"name": "TZ", "value": "UTC"}],
        "drainDelaySeconds": 0,
        "persistence": {"storageClass": "fast"},
        "nodeSelector": {"pool": "1"},
        "tolerations": [{"operator": "Exists"}],
        "podAnnotations": {"a": "true"},
        "ingress": {"enabled": True, "host": "*.example.org", "className": "c", "tlsSecret": "web"},
        "serviceMonitor": {"enabled": True, "labels": {"release": "metrics"}},
        "prometheusRule": {"enabled": True, "labels": {"release": "metrics"}},
        "disruptionBudget": {"maxUnavailable": "25%"},
        "networkPolicy": {"gatewayFrom": [{"namespaceSelector": {"matchLabels": {"edge": "yes"}}}]},
    },
}
each_value_set = pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)


def render(values, name="demo"):
    with module("helm_python").Chart.load(CHART) as chart:
        chart.validate_schema(values)
        texts = chart.render(values, name=name, namespace="city")
    streams = (yaml.load_all(text, yaml.CSafeLoader) for path, text in texts.items() if path.endswith("yaml"))
    return [manifest for stream in streams for manifest in stream if manifest]


def of_kind(manifests, *kinds):
    return {
        manifest["metadata"]["labels"]["app.kubernetes.io/component"]: manifest
        for manifest in manifests
        if manifest["kind"] in kinds
    }


def pods(manifests):
    workloads = of_kind(manifests, "Deployment", "StatefulSet")
    return {name: workload["spec"]["template"] for name, workload in workloads.items()}


@functools.cache
def schema(version, name):
    folder = files("kubernetes_validate") / "kubernetes-json-schema" / f"v{version}.0-local-strict"
    return Resource.from_contents(json.loads((folder / f"{name}.json").read_text()))


def violations(manifest, version):
    """kubernetes-validate's schemas. Its own function would read megabytes again for each manifest."""
    own = schema(version, f"{manifest['kind'].lower()}-{re.sub(r'[./].*/|/', '-', manifest['apiVersion'])}")
    registry = [own, schema(version, "_definitions")] @ Registry()
    return [
        error.message for error in Draft202012Validator(own.contents, registry=registry).iter_errors(manifest)
    ]


@each_value_set
def test_helm_lints_it(values):
    report = module("helm_python").lint(CHART, values, strict=True, kube_version="v1.27.0")
    assert report["errors"] == []
    assert [message for message in report["messages"] if message["severity"] > 1] == []


@each_value_set
@pytest.mark.parametrize("version", ["1.27", "1.37"])
def test_the_manifests_are_valid(values, version):
    manifests = [manifest for manifest in render(values) if "coreos" not in manifest["apiVersion"]]
    assert [message for manifest in manifests for message in violations(manifest, version)] == []
    assert violations(pods(manifests)["query"] | {"apiVersion": "v1", "kind": "Pod", "typo": 1}, version)


@each_value_set
def test_each_role_accepts_its_configuration_arguments_and_environment(values, tmp_path):
    manifests = render(values)
    services = {each["metadata"]["name"]: each["spec"] for each in of_kind(manifests, "Service").values()}
    secret = STORES | {"ACOCA_ADMIN_KEY": "existing", "ACOCA_RPC_SECRET": "existing"}
    if made := of_kind(manifests, "Secret").get("keys"):
        secret = {name: base64.b64decode(value).decode() for name, value in made["data"].items()}
    assert secret["ACOCA_RPC_SECRET"]

    for role in ROLES:
        pod = pods(manifests)[role]["spec"]
        [container] = pod["containers"]
        environment = secret | {entry["name"]: entry["value"] for entry in container["env"]}
        options = serve.command.make_context("serve", list(container["args"])).params
        assert options["role"] == role
        assert len(options["peers"]) == len(serve.parse_peers(role, options["peers"]))
        for peer in options["peers"]:
            callee, name, port = re.fullmatch(r"(\w+)=(.+)\.city\.svc:(\d+)", peer).groups()
            assert services[name]["clusterIP"] == "None"
            assert services[name]["selector"].items() <= pods(manifests)[callee]["metadata"]["labels"].items()
            assert f"--port={port}" in pods(manifests)[callee]["spec"]["containers"][0]["args"]

    given = of_kind(manifests, "ConfigMap")["config"]["data"]["acoca.yaml"]
    assert given == values.get("config", given)
    (tmp_path / "acoca.yaml").write_text((config_text() if "initContainers" in pod else "") + given)
    result = CliRunner().invoke(main, ["check", str(tmp_path / "acoca.yaml")], env=environment)
    assert result.exit_code == 0, result.output


def test_every_variable_that_the_chart_sets_is_one_that_the_program_reads():
    source = "".join(path.read_text() for path in (ROOT / "services").rglob("*.py"))
    [container] = pods(render(VALUES["production"]))["query"]["spec"]["containers"]
    assert [entry["name"] for entry in container["env"] if f'"{entry["name"]}"' not in source] == []


def test_under_tls_readiness_is_asked_by_the_name_that_peers_use():
    manifests = render(VALUES["production"])
    command = pods(manifests)["query"]["spec"]["containers"][0]["readinessProbe"]["exec"]["command"]
    name = health.command.make_context("health", command[2:]).params["server_name"]
    assert f"--peer=query={name}:7000" in pods(manifests)["gateway"]["spec"]["containers"][0]["args"]
    assert pods(render({}))["query"]["spec"]["containers"][0]["readinessProbe"]["grpc"] == {"port": 7000}


@each_value_set
def test_every_container_is_confined_and_finds_its_volumes(values):
    for workload in of_kind(render(values), "Deployment", "StatefulSet").values():
        pod, claims = workload["spec"]["template"]["spec"], workload["spec"].get("volumeClaimTemplates", [])
        volumes = {each["name"] for each in [*pod.get("volumes", []), *(c["metadata"] for c in claims)]}
        assert pod["securityContext"]["runAsNonRoot"]
        for container in pod["containers"] + pod.get("initContainers", []):
            assert container["securityContext"]["readOnlyRootFilesystem"]
            assert container["resources"]["limits"]["memory"]
            assert {mount["name"] for mount in container.get("volumeMounts", [])} <= volumes


def test_journals_outlive_their_pods_and_scaling_fits_each_role():
    manifests = render(VALUES["production"])
    stateful = of_kind(manifests, "StatefulSet")
    assert set(stateful) == {"gateway", "resolver", "operations", "agent"}
    for workload in stateful.values():
        assert set(workload["spec"]["persistentVolumeClaimRetentionPolicy"].values()) == {"Retain"}
    assert stateful["agent"]["spec"]["replicas"] == stateful["operations"]["spec"]["replicas"] == 1
    assert set(of_kind(manifests, "PodDisruptionBudget")) == set(ROLES) - {"agent", "operations"}
    scalers = of_kind(manifests, "HorizontalPodAutoscaler")
    assert set(scalers) == {"gateway", "query"}
    for role, scaler in scalers.items():
        target = scaler["spec"]["scaleTargetRef"]
        assert "replicas" not in of_kind(manifests, target["kind"])[role]["spec"]


@pytest.mark.parametrize(("values", "found_by_dns_s"), [({}, 35), ({"dnsCacheSeconds": 0}, 5)])
def test_a_pod_that_is_found_by_dns_outlasts_the_cached_answers(values, found_by_dns_s):
    templates = pods(render(values))
    for role in ROLES:
        pod = templates[role]["spec"]
        delay_s = 5 if role in ("gateway", "agent", "operations") else found_by_dns_s
        assert {"name": "ACOCA_DRAIN_DELAY", "value": f"{delay_s}s"} in pod["containers"][0]["env"]
        assert pod["terminationGracePeriodSeconds"] == delay_s + 40


def test_prometheus_gets_the_rules_and_keeps_the_labels():
    manifests = render(VALUES["options"])
    rule = of_kind(manifests, "PrometheusRule")["alerts"]
    assert rule["spec"] == yaml.safe_load((CHART / "files/alerts.yml").read_text())
    assert rule["metadata"]["labels"]["release"] == "metrics"
    assert of_kind(manifests, "ServiceMonitor")["http"]["spec"]["endpoints"][0]["honorLabels"] is True
    assert not of_kind(render({}), "PrometheusRule", "ServiceMonitor")


def test_the_network_policy_admits_just_the_callers():
    callers = {
        name: {
            peer["podSelector"]["matchLabels"]["app.kubernetes.io/component"]
            for peer in policy["spec"]["ingress"][0].get("from", [])
        }
        for name, policy in of_kind(render({}), "NetworkPolicy").items()
    }
    for role in ROLES:
        assert callers[role] == {caller for caller in ROLES if role in ROLES[caller].calls}
    assert callers["mongodb"] == {role for role in ROLES if ROLES[role].follows_registry}
    assert (callers["valkey"], callers["city"]) == ({"memory"}, {"resolver"})


def test_a_site_may_be_the_bundled_valkey_or_come_from_another_secret():
    south = {"name": "OTHER", "valueFrom": {"secretKeyRef": {"name": "south-redis", "key": "url"}}}
    config = SITES_CONFIG.replace("NORTH_REDIS", "ACOCA_CACHE_URL").replace("SOUTH_REDIS", "OTHER")
    changes = {"valkey": {"enabled": True}, "extraEnv": [south], "site": {"podLabel": "example.org/zone"}}
    manifests = render(SITES | changes | {"config": config})
    assert [message for manifest in manifests for message in violations(manifest, "1.27")] == []
    environments = {role: pods(manifests)[role]["spec"]["containers"][0]["env"] for role in ROLES}
    assert all(south in environment for environment in environments.values())
    label = {"fieldRef": {"fieldPath": "metadata.labels['example.org/zone']"}}
    assert {"name": "ACOCA_SITE", "valueFrom": label} in environments["gateway"]
    [caller] = of_kind(manifests, "NetworkPolicy")["valkey"]["spec"]["ingress"][0]["from"]
    assert caller["podSelector"]["matchLabels"]["app.kubernetes.io/component"] == "memory"


def test_the_encryption_key_is_never_generated():
    assert "ACOCA_ENCRYPTION_KEY" not in of_kind(render({}), "Secret")["keys"]["data"]


def test_pods_restart_for_a_new_configuration_but_not_for_another_rendering():
    first, second = render({}), render({})
    assert of_kind(first, "Secret")["keys"]["data"] != of_kind(second, "Secret")["keys"]["data"]
    assert pods(first) == pods(second)
    config = of_kind(first, "ConfigMap")["config"]["data"]["acoca.yaml"]
    for change in ({"config": config + "limits: {pages: 5}"}, {"secret": {"values": {"ACOCA_KEY": "new"}}}):
        assert pods(render(change))["gateway"] != pods(first)["gateway"]


@pytest.mark.parametrize("release", ["a" * 53, "123", "with.dot"])
def test_any_release_name_gives_names_that_dns_takes(release):
    for manifest in render({}, release):
        assert re.fullmatch(r"[a-z][-a-z0-9]{0,51}", manifest["metadata"]["name"])


def test_the_chart_is_for_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"replicas": 2}, "replicas"),
        ({"roles": {"agent": {"replicas": 2}}}, "agent"),
        ({"roles": {"query": {"replicas": 0}}}, "query"),
        ({"roles": {"query": {"autoscaling": {"enabled": True, "maxReplicas": 1}}}}, "maxReplicas"),
        ({"persistence": {"size": "lots"}}, "size"),
        ({"ingress": {"enabled": True}}, "ingress.host"),
        ({"config": "- a list"}, "not a YAML mapping"),
        ({"config": "providers: {}"}, "cache.url"),
        ({"config": OWN_CONFIG}, "city.enabled=false"),
        ({"config": OWN_CONFIG.partition("\n")[2]}, "admin_key or consumers"),
        ({"city": {"enabled": False}}, "no providers"),
        ({"mongodb": {"enabled": False}}, "ACOCA_RECORDS_URL"),
        ({"secret": {"values": STORES}}, "enabled=false"),
        ({"secret": {"existing": "mine", "values": {"A": "b"}}}, "only one"),
        ({"secret": {"values": {"ACOCA_ENCRYPTION_KEY": "short"}}}, "at least 32"),
        ({"site": {"name": "north"}}, "without cache.sites"),
        (SITES | {"site": {"name": "north", "podLabel": "zone"}}, "site.podLabel"),
        (SITES | {"site": {"podLabel": "a']"}}, "podLabel"),
        (SITES | {"config": SITES_CONFIG.replace("  sites:", "  url: redis://c\n  sites:")}, "both"),
        (SITES | {"valkey": {"enabled": True}}, "valkey.enabled=false"),
        (SITES | {"config": SITES_CONFIG.replace("SOUTH_", "EAST_")}, "south needs EAST_REDIS"),
    ],
)
def test_bad_values_are_refused_by_name(values, named):
    with pytest.raises(module("helm_python").HelmError, match=named):
        render(values)
