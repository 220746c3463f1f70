"""The demo's first minute: its configuration, its APIs and its table."""

import aiohttp

from acoca.demo.files import SENSOR_KEY_VARIABLE, URL_VARIABLE, config_text, demo_config_text
from acoca.demo.scenes import clients
from acoca.demo.scenes.apis import QUOTA_CALLS, QUOTA_PERIOD_S, SceneApis
from acoca.demo.scenes.clients import HEADING, Seen, row
from acoca.demo.server import running_city
from acoca.runtime.config_file import parse_config


def test_the_scenes_add_to_the_city_and_change_nothing_of_it():
    city, demo = (
        parse_config(text, "city.yaml", {URL_VARIABLE: "http://127.0.0.1:1", SENSOR_KEY_VARIABLE: "sensor"})
        for text in (config_text(), demo_config_text())
    )
    assert demo.providers.keys() - city.providers.keys() == {"buses", "forecasts", "air", "monitors"}
    assert all(demo.providers[name] == provider for name, provider in city.providers.items())
    assert list(demo.slas.items())[: len(city.slas)] == list(city.slas.items())
    limit = demo.providers["forecasts"].rate_limit
    assert tuple(limit) == (QUOTA_CALLS, QUOTA_PERIOD_S)


def test_a_row_tells_what_each_kind_of_client_saw():
    seen = [Seen(clients._BUS, "fresh", wait_s) for wait_s in (0.001, 0.002, 0.8)]
    seen += [Seen(clients._FORECAST, status, 0.1) for status in ("stale", "fresh", "fresh")]
    seen += [Seen(clients._AIR, "failed", 0.1)]
    line = row(70, seen, 3, True)
    assert " ".join(line.split()) == "1:10 2 ms 3 2 fresh, 1 stale down 1 failed"
    assert line.index("down") == HEADING.splitlines()[-1].index("API")


async def test_the_apis_really_go_down_and_enforce_the_quota(monkeypatch):
    monkeypatch.setattr("acoca.demo.scenes.apis._LATENCY_S", 0)
    now = [0.0]
    apis = SceneApis(1, lambda: now[0])
    async with (
        running_city(1, lambda: now[0], host="127.0.0.1", port=0, more=apis.routes()) as url,
        aiohttp.ClientSession(url) as session,
    ):

        async def status(path):
            async with session.get(path) as reply:
                return reply.status

        assert await status("/air") == 200
        apis.is_air_down = True
        assert await status("/air") == 500
        assert [await status("/forecasts/a") for _ in range(QUOTA_CALLS + 1)][-2:] == [200, 429]
        now[0] += QUOTA_PERIOD_S
        assert await status("/forecasts/a") == 200
