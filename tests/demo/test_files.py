"""The configuration, the world and the mix each state part of one city, and must agree."""

from collections import Counter
from pathlib import Path

from acoca.cdql import Compiler, parse_push
from acoca.config import Config
from acoca.config.catalog import build_catalog
from acoca.config.loader.document import parse_document
from acoca.demo.files import URL_VARIABLE, config_text
from acoca.demo.mix import SLA_WEIGHTS
from acoca.demo.streets import JUNCTIONS
from acoca.demo.world import City
from acoca.gateway.example_queries import examples

CONFIG = parse_document(config_text(), Config, name="city.yaml", environment={URL_VARIABLE: "http://city"})


def test_the_city_has_the_papers_providers_and_two_more():
    papers = Counter(Car=5, Bike=3, CarPark=3, Weather=1, BikePark=1, Junction=4, Building=3, Park=1)
    assert Counter(each.type for each in CONFIG.providers.values()) == papers + Counter(Charger=1, Permit=1)


def test_the_configuration_describes_the_world():
    endpoints = City(1).endpoints
    for name, provider in CONFIG.providers.items():
        endpoint = endpoints[provider.url.removeprefix("http://city").format(registration="CAR-101")]
        assert (endpoint.provider, endpoint.sampling_s) == (name, provider.sampling_s)
        if provider.type == "CarPark":
            assert endpoint.measure(0)["data"]["spaces"]["total"] == provider.static["slots"]
    for name, spot in JUNCTIONS.items():
        assert CONFIG.providers[name].static["location"] == {"lat": spot.lat, "lon": spot.lon}


def test_the_push_example_suits_the_city():
    text = (Path(__file__).parents[2] / "examples" / "good-for-a-walk.cdql").read_text(encoding="utf-8")
    assert parse_push(text, CONFIG.limits).every_s == 10
    plan = Compiler(build_catalog(CONFIG.providers), CONFIG.limits, CONFIG.situations).compile(text, {}).plan
    assert {sub.type.name for sub in plan.subqueries} == {"Weather", "CarPark"}


def test_the_mix_uses_every_sla():
    assert SLA_WEIGHTS.keys() == CONFIG.slas.keys()


def test_every_example_is_listed_by_its_title():
    listing = (Path(__file__).parents[2] / "examples" / "README.md").read_text(encoding="utf-8")
    assert len(examples()) == 9
    for example in examples():
        assert f"[{example.title}](../services/acoca/gateway/examples/{example.name}.cdql)" in listing
