"""The scenarios that ship with the simulator."""

from __future__ import annotations

import json
import random
from collections.abc import Callable
from functools import partial
from importlib import resources
from urllib.parse import urlsplit

import msgspec

from acoca.config import Config
from acoca.config.loader.document import parse_document
from acoca.demo import files, mix
from acoca.demo.world import City
from acoca.interfaces.http import HttpReply
from acoca.sim.fake_providers import ORIGIN
from acoca.sim.load import Phase, PoissonLoad, WorkloadQuery
from acoca.sim.scenario import Scenario, SimulatedProvider
from acoca.sim.scenario_file import ScenarioFile

_COMMUTE = {"parking": 3, "parking-and-weather": 3, "bike": 0.2}
_EVENING = {"bike": 3, "bike-parking": 3, "car": 0.2, "moving-cars": 0.2}
_DAY = (
    Phase(0.2, 600),
    Phase(15, 150, boost=_COMMUTE),
    Phase(1.5, 450),
    Phase(12, 150, boost=_EVENING),
    Phase(0.2, 450),
)


class _CityWorld:
    def __init__(self, seed: int) -> None:
        self._city = City(seed)
        self._rng = random.Random(seed)

    def reply(self, url: str, now: float) -> tuple[str, HttpReply]:
        reply = self._city.reply(urlsplit(url).path, now, self._rng)
        assert reply is not None, "city.yaml names a path that the city does not serve"
        return reply.provider, HttpReply(reply.status, msgspec.json.encode(reply.document))


def city_scenario(name: str, *phases: Phase) -> Scenario:
    """The city's providers and mix, under any load."""
    environment = {files.URL_VARIABLE: ORIGIN}
    config = parse_document(files.config_text(), Config, name="city.yaml", environment=environment)
    feeds = {}
    for endpoint in City(0).endpoints.values():
        listed = endpoint.measure(0.0).get("features")
        feeds[endpoint.provider] = SimulatedProvider(endpoint.latency_s, len(listed) if listed else 1)
    asks = [
        (WorkloadQuery(q.name, q.text, json.dumps(q.params).encode()), float(q.weight)) for q in mix.QUERIES
    ]
    return Scenario(name, config, feeds, _CityWorld, PoissonLoad(asks, mix.SLA_WEIGHTS, phases))


def _packaged_scenario(name: str) -> Scenario:
    file = resources.files("acoca.sim") / "scenarios" / f"{name}.yaml"
    return parse_document(file.read_text(encoding="utf-8"), ScenarioFile, name=file.name).scenario(name)


SCENARIOS: dict[str, Callable[[], Scenario]] = {
    "city": partial(city_scenario, "city", Phase(2.5, queries=1471)),
    "rush": partial(city_scenario, "rush", Phase(25, 300)),
    "day": partial(city_scenario, "day", *_DAY),
    **{name: partial(_packaged_scenario, name) for name in ("zipf", "dashboards", "quota")},
}
