"""Each rule's line of configuration loads, and does what its words say."""

from collections import Counter
from dataclasses import replace

import pytest
import yaml

from acoca.advice.rules import RULES
from acoca.advice.traffic import Traffic
from acoca.config import Config
from acoca.domain.context import Source
from tests.advice.test_following import merged


def written(sla=None, agent="planner", **keys):
    provider = {"type": "T", "url": "http://p.invalid/{n}", "cost": 1, "attributes": {"v": {"lifetime": 60}}}
    slas = {"slas": {"default": sla}} if sla else {}
    return {"providers": {"p": provider | keys}, "cache": {"agent": agent}, **slas}


def proposals(kind, file, **figures):
    """For a provider that is slow, and whose readings are 40 s old."""
    config = Config.model_validate(file)
    traffic = Traffic(
        name="p",
        provider=config.upstreams["p"],
        since=0,
        observed_s=600,
        bursts={},
        sampling=1,
        lifetimes_s={"default": 60},
        reads=Counter(default=1_000),
        late=Counter(default=300),
        unfresh=Counter(default=300),
        retrievals=300,
        pages=300,
        cost_micros=300_000_000,
        latencies_s=[2],
        late_waits_s=[2],
        ages_s=[40],
    )
    return list(RULES[kind](replace(traffic, **figures), config))


def followed(file, proposal):
    return Config.model_validate(merged(file, yaml.safe_load(proposal.change)))


@pytest.mark.parametrize("kind", ["deadline", "price", "max_age"])
@pytest.mark.parametrize("sla", [None, {"max_age": "10s"}, {"max_age": "20s", "freshness": 0.9}])
def test_a_change_gives_the_sla_that_was_replayed_even_where_the_file_has_none(kind, sla):
    (proposal,) = proposals(kind, written(sla))
    given = followed(written(sla), proposal).slas["default"]
    assert dict(given) == dict(proposal.variation.slas["default"])


@pytest.mark.parametrize(
    ("sla", "older"),
    [({"max_age": "40s"}, "up to 40 s older"), ({"freshness": 0.9}, "up to twice as old")],
)
def test_the_title_of_older_values_holds_for_every_provider_under_the_sla(sla, older):
    (proposal,) = proposals("max_age", written(sla))
    assert proposal.title == f"Accept values {older} under the SLA 'default'"


def test_a_learnt_lifetime_that_is_too_short_is_replaced():
    file = written(attributes={"v": {"lifetime": "auto"}})
    (proposal,) = proposals("old_readings", file, lifetimes_s={"default": 1}, ages_s=[1])
    assert followed(file, proposal).providers["p"].attributes["v"].lifetime_s == 3


def test_the_title_of_old_readings_gives_the_age_that_is_then_accepted():
    file = written({"max_age": "10s", "freshness": 0.25})
    (proposal,) = proposals("old_readings", file)
    assert followed(file, proposal).slas["default"].age_limit_s(60) == 45
    assert proposal.title.endswith("accept values 45 s old")


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"rate_limit": "100/1h", "budget": "9000/1d"}, "its rate_limit does not last 1 h"),
        ({"rate_limit": "9000/1d", "budget": "100/1h"}, "its budget does not last 1 h"),
        ({"rate_limit": "1/10s", "budget": "90000/1d"}, None),
        ({"rate_limit": "100/1h", "agent": "ddpg-refresh"}, None),
    ],
)
def test_pacing_is_for_the_quota_that_runs_out_and_an_agent_that_chooses_among_calls(keys, says):
    found = proposals("pace", written(**keys))
    assert [says in each.detail for each in found] == ([True] if says else [])


def rounded_names(names):
    file = {"proxies": {"p": {"url": "http://p.invalid"}}}
    targets = ["/?" + "&".join(f"{name}=48.1000{n}" for name in names) for n in (1, 2)]
    found = proposals("round", file, bursts={Source("p", "", (each, "")): () for each in targets})
    return list(followed(file, found[0]).proxies["p"].parameters) if found else []


@pytest.mark.parametrize(
    "name", ["latitude", "lng", "point.lon", "userLat", "lat1", "latlng", "ll", "lat\x85"]
)
def test_a_coordinate_is_rounded(name):
    assert rounded_names([name]) == [name]


@pytest.mark.parametrize("name", ["deposit", "gallons", "inflation", "allocation", "latency", "points"])
def test_a_word_that_only_contains_a_coordinates_name_is_not(name):
    assert rounded_names([name]) == []


def test_a_client_cannot_make_the_change_long():
    assert rounded_names([f"lat{n}" for n in range(500)]) == []
    assert rounded_names(["lat_" + "x" * 500]) == []


def test_rounding_never_adds_decimals():
    file = written(url="http://p.invalid/{lat}/{lon}", parameters={"lat": {"round": 2}})
    bursts = {Source("p", "", (f"48.1{n}", f"11.00000{n}")): () for n in (1, 2)}
    found = proposals("round", file, bursts=bursts)
    assert [followed(file, each).providers["p"].decimals for each in found] == [(2, 4), (2, 3), (2, 2)]
