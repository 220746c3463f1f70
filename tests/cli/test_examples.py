"""The configurations and queries in examples/, against small documents in each feed's format."""

import json
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import yaml
from google.transit.gtfs_realtime_pb2 import FeedMessage

from acoca.config import Config
from acoca.config.loader.document import parse_document
from acoca.config.loader.variables import expand
from tests.support.feeds import Feeds, Reply
from tests.support.oauth2 import CLIENT, OAuth2Server
from tests.support.rig import FakeClock, running_rig

EXAMPLES = Path(__file__).parents[2] / "examples"
NOW = datetime.fromtimestamp(FakeClock().now, ZoneInfo("America/New_York"))
HERE = {"lat": 42.36, "lon": -71.09}


def stations(*rows):
    return {"last_updated": int(NOW.timestamp()), "ttl": 60, "data": {"stations": rows}}


def garage(name, state, free):
    properties = {"PubDate": NOW.isoformat(), "Name": name, "State": state}
    return {
        "Id": name,
        "geometry": {"type": "Point", "coordinates": [4.89, 52.37]},
        "properties": {**properties, "FreeSpaceShort": free, "ShortCapacity": "90"},
    }


def vehicles():
    feed = FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": int(NOW.timestamp())})
    for name, lat in (("near", HERE["lat"]), ("far", 43)):
        position = {"latitude": lat, "longitude": HERE["lon"]}
        vehicle = {"trip": {"route_id": "1"}, "position": position, "current_status": "STOPPED_AT"}
        feed.entity.add(id=name, vehicle=vehicle)
    feed.entity.add(id="notice", alert={"cause": "STRIKE"})
    return Reply(200, feed.SerializeToString())


def forecast(call):
    time = int(NOW.timestamp()) if call.query.get("timeformat") == "unixtime" else f"{NOW:%Y-%m-%dT%H:%M}"
    return {
        "current": {"time": time, "temperature_2m": 3.5, "relative_humidity_2m": 70, "wind_speed_10m": 30}
    }


ROUTES = {
    "vehicles": vehicles(),
    "station_information.json": stations(*({"station_id": n, "name": f"Pier {n}", **HERE} for n in "12")),
    "station_status.json": stations(
        {"station_id": "1", "num_bikes_available": 4, "is_renting": 0},
        {"station_id": "2", "num_bikes_available": 5, "is_renting": 1},
    ),
    "forecast": forecast,
    "garages": {"features": [garage("A", "ok", "7"), garage("B", "error", "9"), garage("C", "ok", "")]},
}
PATHS = {
    "GTFS_RT_URL": "<feeds>/vehicles",
    "GBFS_URL": "<feeds>",
    "OPEN_METEO_URL": "<feeds>/forecast",
    "GARAGES_URL": "<feeds>/garages",
}


@pytest.mark.parametrize(
    ("example", "params", "row"),
    [
        ("bike-share", {"here": HERE}, {"id": "2", "name": "Pier 2", "bikes": 5}),
        ("transit", {"here": HERE}, {"id": "near", "route": "1", "status": "STOPPED_AT"}),
        ("weather", {}, {"id": "here", "temperature": 3.5, "humidity": 70, "wind": 30}),
        (
            "weather-by-place",
            {"lat": 42.3601, "lon": -71.0942},
            {"id": "42.3601/-71.0942", "temperature": 3.5, "wind": 30},
        ),
        ("car-parks", {}, {"id": "A", "name": "A", "free": 7, "capacity": 90}),
    ],
)
async def test_an_example_answers_its_query(example, params, row):
    text = (EXAMPLES / f"{example}.yaml").read_text()
    as_shipped = parse_document(text, Config, name=example, environment={})
    assert all(each.url.startswith("https://") for each in as_shipped.providers.values())
    providers = json.loads(
        expand(json.dumps(yaml.safe_load(text)["providers"]), PATHS).replace("<feeds>", "")
    )
    async with Feeds() as feeds, running_rig(feeds, providers) as rig:
        feeds.routes.update(ROUTES)
        answer, results = await rig.ask((EXAMPLES / f"{example}.cdql").read_text(), **params)
    assert (list(results.values()), answer.status) == ([[row]], "fresh")


async def test_the_oauth2_example_logs_in_and_answers_its_query():
    def state(name, altitude_m):
        return [name, "SWR1", "Switzerland", None, None, 8.5, 47.4, altitude_m, False]

    text = (EXAMPLES / "aircraft.yaml").read_text()
    login = {f"OPENSKY_{name.upper()}": value for name, value in CLIENT.items()}
    (as_shipped,) = parse_document(text, Config, name="aircraft", environment=login).providers.values()
    assert as_shipped.url.startswith("https://") and as_shipped.auth.oauth2.token_url.startswith("https://")
    async with Feeds() as feeds:
        server = OAuth2Server(feeds, NOW.timestamp, takes="body")
        states = [state("low", 3000), state("high", 3100)]
        feeds.routes["states"] = server.guard({"time": int(NOW.timestamp()), "states": states})
        urls = {"OPENSKY_URL": "/states", "OPENSKY_TOKEN_URL": f"{feeds.url}/token"}
        providers = json.loads(expand(json.dumps(yaml.safe_load(text)["providers"]), login | urls))
        async with running_rig(feeds, providers) as rig:
            answer, results = await rig.ask((EXAMPLES / "aircraft.cdql").read_text())
    row = {"id": "low", "country": "Switzerland", "altitude": 3000, "location": {"lat": 47.4, "lon": 8.5}}
    assert (results, answer.status) == ({"a": [row]}, "fresh")
