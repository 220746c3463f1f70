import asyncio
import json
from urllib.parse import quote

import pytest

from acoca.registry import state
from tests.support.feeds import Gate

SLA = {"freshness": 0.9, "deadline": "500ms", "price": 0.000001, "penalty": 2}
MILD = """create sFunction mild is on Weather as w
    {"mild": {w.temperature: {ranges: [{value: [10;25), belief: 1}]}}}"""
ADMIT_ALL = ("planner", "cache-all", "database")


async def test_an_entry_is_added_read_replaced_and_removed(site):
    await site.start()
    created = await site.call("POST slas", {"name": "bronze", **SLA})
    assert (created.status_code, created.headers["location"]) == (201, "/v1/slas/bronze")
    assert created.json() == {"name": "bronze", "origin": "api", **SLA}
    assert (await site.says("POST slas", {"name": "bronze", **SLA})).startswith("409 The SLA 'bronze' exists")
    assert (await site.says("POST slas", {"name": "gold", **SLA})).startswith("409")
    assert await site.says("PUT slas/bronze", created.json() | {"price": 3}) == "200"
    assert (await site.call("GET slas/bronze")).json()["price"] == 3
    assert await site.says("PUT slas/007", "freshness: 0\ndeadline: 1\nprice: 1.10\npenalty: 0") == "201"
    listed = (await site.call("GET slas")).json()["slas"]
    assert [(sla["name"], sla["origin"]) for sla in listed] == [
        ("gold", "file"),
        ("silver", "file"),
        ("bronze", "api"),
        ("007", "api"),
    ]
    assert await site.says("DELETE slas/bronze") == "204"
    assert (await site.says("DELETE slas/bronze")).startswith("404 There is no SLA 'bronze'")


async def test_wrong_requests_name_their_cause_and_change_nothing(site):
    await site.start()
    bomb = "x-a: &a [" + "x" * 50_000 + "]\nx-b: [*a, *a, *a, *a, *a, *a]"
    unlike = site.sky(attributes={"temperature": {"type": "text", "lifetime": 1}})
    for request, body, expected in [
        ("POST slas", SLA, "400 The SLA has no name"),
        ("PUT slas/a", {"name": "b", **SLA}, "400 The request names the SLA both 'a' and 'b'"),
        ("PUT slas/a", "deadline: 1\nfreshnes: 1", "freshnes: unknown key. Did you mean 'freshness'?"),
        ("PUT slas/a", "", "400 body:1: needs max_age or freshness"),
        ("PUT slas/a", "[1]", "400 body:1: the document must be a mapping"),
        ("PUT slas/a", '{"price": ', "400 body:1: not valid JSON"),
        ("PUT slas/a", b"\xff\xff\xff", "400 The body is not valid"),
        ("PUT slas/a", "#" * 300_000, "413"),
        ("PUT slas/a", bomb, "413"),
        ("PUT slas/a?force=1", SLA, "400 Unknown parameter"),
        ("PUT slas/gold%0A", SLA, "400 A name is"),
        ("PUT slas/%FF", SLA, "400 A name is"),
        ("PUT slas/", SLA, "400 A name is"),
        ("POST slas", {"name": "..", **SLA}, "400 A name is"),
        ("POST slas", {"name": "n" * 129, **SLA}, "400 A name is"),
        ("PATCH slas/gold", SLA, "405 /v1/slas/gold takes GET, PUT, DELETE, not PATCH"),
        ("DELETE slas", None, "400 Name the SLA"),
        ("DELETE slas/gold", None, "409 The SLA 'gold' cannot be removed, because of the consumer 'ann'"),
        ("PUT consumers/bob", {"slas": ["gld"]}, "400 consumers.bob.slas[0]: 'gld' is not under slas"),
        ("PUT consumers/bob", {"slas": ["gold"], "key": "ann-key"}, "409"),
        ("PUT consumers/bob", {"slas": ["gold"], "key": "admin-key"}, "409"),
        ("PUT consumers/bob", {"slas": ["gold"], "key": ""}, "400 body:1: key: must not be empty"),
        ("PUT consumers/(admin)", {"slas": ["gold"]}, "400"),
        ("PUT providers/other", unlike, "provider 'sky' gives it the type number"),
        ("POST situations", MILD.replace("w.temperature", "w.temprature"), "Did you mean 'temperature'?"),
        ("POST situations", "create sFunction", "400"),
        ("POST situations", "", "400"),
        ("POST situations", {"query": MILD, "text": MILD}, "400 body:1: text: unknown key"),
        ("POST situations", {"query": None}, "400 body:1: query: is required"),
        ("PUT situations/warm", MILD, "400 The request names the situation both"),
    ]:
        assert expected in await site.says(request, body), (request, expected)
    assert site.file.current.config.slas.keys() == {
        e["name"] for e in (await site.call("GET slas")).json()["slas"]
    }


async def test_odd_names_are_safe_in_urls(site):
    await site.start(providers={})
    for name in ("a/b c", "100% ?#&", "größe", "${HOME}"):
        created = await site.call(f"PUT providers/{quote(name, safe='')}", site.sky())
        assert created.json()["name"] == name
        assert await site.temperature() == 18
        assert await site.says(f"DELETE {created.headers['location'].removeprefix('/v1/')}") == "204"
    assert (await site.call("GET providers")).json() == {"providers": []}


async def test_the_number_of_changes_is_bounded(site, monkeypatch):
    monkeypatch.setattr(state, "MAX_CHANGES_OF_A_KIND", 1)
    await site.start()
    assert [(await site.says(f"PUT slas/{name}", SLA))[:3] for name in "aba"] == ["201", "409", "200"]


@pytest.mark.slow
async def test_who_may_do_what(site):
    await site.start(situations=[MILD])
    assert [sla["name"] for sla in (await site.call("GET slas", key="ann-key")).json()["slas"]] == ["gold"]
    for request, consumer in {
        "GET slas/gold": 200,
        "GET slas/silver": 403,
        "GET slas/unknown": 403,
        "GET situations": 200,
        "GET situations/mild": 200,
        "GET types": 200,
        "GET providers": 403,
        "GET consumers/ann": 403,
        "PUT slas/gold": 403,
        "POST situations": 403,
        "DELETE providers/sky": 403,
        "DELETE consumers?restore=file": 403,
    }.items():
        assert [(await site.call(request, key=k)).status_code for k in ("ann-key", None)] == [consumer, 401]
    await site.start(admin_key=None, consumers={})
    assert (await site.call("GET slas/default", key=None)).status_code == 404
    assert await site.says("GET providers", key=None) == "200"
    assert "sets no admin_key" in await site.says("DELETE providers/sky", key=None)


async def test_keys_are_shown_once_and_stored_hashed(site):
    await site.start()
    key = (await site.call("POST consumers", {"name": "bob", "slas": ["gold"]})).json()["key"]
    chosen = await site.call("PUT consumers/eve", {"slas": ["gold"], "key": "eves-own-key"})
    for name in ("ann", "bob"):
        assert "key" not in (await site.call(f"PUT consumers/{name}", {"slas": ["silver"]})).json()
    keys = [key, "eves-own-key", "ann-key"]
    assert [await site.temperature(each) for each in keys] == [18, 18, 18]
    assert await site.says("GET slas/silver", key=key) == "200"
    seen = (chosen.text + (await site.call("GET consumers")).text).encode()
    seen += b"".join(path.read_bytes() for path in site.data_dir.glob("records.sqlite*"))
    assert b'"eve"' in seen and not any(each.encode() in seen for each in keys)
    await site.call("PUT consumers/bob", {"slas": ["gold"], "key": "rotated"})
    site.reload(consumers={"ann": {"key": "anns-new-key", "slas": ["gold"]}})
    assert [await site.temperature(k) for k in (key, "rotated", "ann-key", "anns-new-key")] == [
        401,
        18,
        401,
        18,
    ]


async def test_losing_the_last_consumer_opens_nothing(site):
    await site.start(consumers={})
    assert await site.temperature(key=None) == 18
    await site.call("PUT consumers/bob", {"slas": ["gold"]})
    await site.call("DELETE consumers/bob")
    assert await site.temperature(key=None) == 401
    await site.start(consumers={})
    assert await site.temperature(key=None) == 401
    await site.call("DELETE consumers?restore=file")
    assert await site.temperature(key=None) == 18
    site.reload(consumers={}, admin_key=None)
    assert (await site.says("GET providers", key=None)).startswith("401")
    site.reload()
    site.reload(consumers={})
    assert await site.temperature(key=None) == 401


async def test_the_environment_is_out_of_reach(site, monkeypatch):
    monkeypatch.setenv("TOKEN", "hunter2")
    await site.start()
    for request, body in [
        ("PUT providers/p", site.sky(headers={"X-Key": "${TOKEN}"})),
        ("PUT providers/p", site.sky(static={"deep": [{"er": "${TOKEN:-}"}]})),
        ("PUT consumers/c", {"slas": ["gold"], "key": "${TOKEN}"}),
        ("POST situations", MILD.replace('"mild"', '"${TOKEN}"')),
    ]:
        assert "does not read the server's environment" in await site.says(request, body)
    await site.call("PUT providers/sky", site.sky(headers={"X-Key": "$${TOKEN}"}))
    await site.temperature()
    assert site.feeds.calls["sky"][0].headers["X-Key"] == "${TOKEN}"


async def test_secrets_are_redacted_and_a_redacted_entry_is_refused(site):
    site.environment = {"SECRET": "hunter2", "COST": "0.31337"}
    sky = site.sky(
        url=site.feeds.url.replace("//", "//me:hunter2@") + "/sky/${SECRET}/now?key=hunter2&hunter2",
        method="POST",
        headers={"X-Key": "hunter2"},
        body={"hunter2": 1},
        cost="${COST}",
        static={"notes": ["${UNSET:-hunter2}"]},
    )
    await site.start(providers={"sky": sky})
    listing = await site.call("GET providers")
    assert "hunter2" not in listing.text and "31337" not in listing.text
    (shown,) = listing.json()["providers"]
    assert shown["url"].endswith("/sky/<redacted>/now?key=<redacted>&<redacted>")
    assert "url: <redacted> stands for a secret" in await site.says("PUT providers/sky", shown)
    # Nothing of the file's entry is inherited, so its secrets cannot be sent elsewhere.
    await site.call("PUT providers/sky", site.sky())
    await site.temperature()
    assert not {"X-Key", "Authorization"} & set(site.feeds.calls["sky"][0].headers)


async def test_situations(site):
    await site.start()
    query = "pull (mild(w) as m) define entity w is from Weather"
    for body in (MILD, {"text": MILD}, {"query": MILD}, json.dumps(MILD)):
        assert (await site.call("POST situations", body)).json() == {
            "name": "mild",
            "origin": "api",
            "text": MILD,
        }
        assert await site.says("POST query", query) == "200"
        assert "because of the situation 'mild'" in await site.says("DELETE providers/sky")
        assert (await site.says("PUT providers/sky", site.sky(type="Sky"))).startswith("409")
        await site.call("DELETE situations/mild")
        assert (await site.says("POST query", query)).startswith("400")


@pytest.mark.parametrize("agent", [*ADMIT_ALL, "statistical", "redirector"])
async def test_a_changed_provider_never_serves_its_old_mapping(site, agent, caplog):
    await site.start(cache={"agent": agent, "window": "100ms"})
    assert [await site.temperature() for _ in range(3)] == [18] * 3
    await site.call("PUT slas/new", SLA)
    await site.call("PUT consumers/bob", {"slas": ["new"], "key": "bob-key"})
    site.feeds.routes["slow"] = gate = Gate({"temperature": 1, "feels_like": 2})
    await site.call("PUT providers/sky", site.sky(url=f"{site.feeds.url}/slow"))
    before = asyncio.create_task(site.temperature("bob-key"))
    await gate.holding()
    await site.call("PUT providers/sky", site.sky("feels_like", url=f"{site.feeds.url}/slow"))
    await site.call("DELETE consumers/bob")
    await site.call("DELETE slas/new")
    after = asyncio.create_task(site.temperature())
    await gate.holding(2)
    site.feeds.routes["slow"] = {"temperature": 1, "feels_like": 2}
    gate.release(1)
    assert await after == 2
    gate.release(0)
    assert [await before, await site.temperature()] == [1, 2]
    while agent in ADMIT_ALL and not (await site.call("GET cache")).json()["entities"]:
        await asyncio.sleep(0.01)
    await site.call("DELETE providers/sky")
    assert await site.temperature() == 400
    assert (await site.call("GET cache")).json()["entities"] == 0
    assert "Traceback" not in caplog.text


async def test_every_type_has_an_example_that_works(site):
    def bound(path, **attributes):
        return {"url": site.feeds.url + path, "attributes": {"speed": {"lifetime": "auto"}, **attributes}}

    site.feeds.routes["cars"] = {"speed": 3}
    typed = {"n": {"type": "integer", "lifetime": "static"}, "at": {"type": "time", "lifetime": "static"}}
    providers = {
        "sky": site.sky(cost=0.31337, static={"place": {"lat": 1, "lon": 2}}),
        "cars": {"type": "Hire car", **bound("/cars?vin={vin}&key=hunter2")},
        "lanes": {"type": "limit", **bound("/cars/{n}/{at}/{from}", **typed)},
        "signs": {"type": "Sign", **bound("/cars/{id}")},
    }
    await site.start(providers=providers, situations=[MILD])
    reply = await site.call("GET types", key="ann-key")
    assert not any(secret in reply.text for secret in ("hunter2", "127.0.0.1", "31337"))
    weather, car, *_ = types = reply.json()["types"]
    assert weather["attributes"] == {
        "place": {"type": "point", "unit": None, "lifetime": "static"},
        "temperature": {"type": "number", "unit": None, "lifetime": 3600},
    }
    assert (weather["situations"], car["attributes"]["speed"]["lifetime"]) == ({"mild": ["mild"]}, "auto")
    assert [each["bind"] for each in types] == [[], ["vin"], ["n", "at", "from"], ["id"]]
    for each in types:
        assert await site.says("POST query", each["example"], "ann-key") == "200", each["example"]
    await site.call("DELETE providers/cars")
    assert len((await site.call("GET types")).json()["types"]) == 3


async def test_the_documented_examples_are_accepted(site):
    await site.start()
    paths = (await site.http.get("/openapi.json")).json()["paths"]
    for kind in ("providers", "slas", "consumers", "situations"):
        assert paths[f"/v1/{kind}/{{name}}"].keys() == {"get", "put", "delete"}
        example = paths[f"/v1/{kind}"]["post"]["requestBody"]["content"]["application/json"]["example"]
        assert await site.says(f"POST {kind}", example) == "201"
