import asyncio
import json

import pytest

from acoca.interfaces.query import Answer
from tests.support.platform import wait_until
from tests.support.providers import listing

pytestmark = pytest.mark.xdist_group("ngsi")

TEMPERATURE = {"type": "Number", "value": 10, "metadata": {"acocaUnit": {"type": "Text", "value": "degC"}}}


def error(reply):
    assert reply.headers["content-type"] == "application/json"
    assert reply.json().keys() == {"error", "description"}
    return f"{reply.status_code} {reply.json()['error']}"


def test_normalized_attributes_have_types_and_metadata(get):
    room = get("/v2/entities/r1").json()
    assert (room.pop("id"), room.pop("type"), room["temperature"]) == ("r1", "Room", TEMPERATURE)
    assert {name: attribute["type"] for name, attribute in room.items()} == {
        "temperature": "Number",
        "color": "Text",
        "open": "Boolean",
        "seen": "DateTime",
        "location": "geo:point",
        "title": "Text",
        "tags": "StructuredValue",
        "address": "StructuredValue",
        "type_": "Text",
    }


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/r1?attrs=temperature,unknown", {"id": "r1", "type": "Room", "temperature": TEMPERATURE}),
        ("/r1?attrs=unknown&options=normalized", {"id": "r1", "type": "Room"}),
        ("/r1/attrs?attrs=open,color&options=keyValues", {"open": True, "color": "black"}),
        ("/r3/attrs/?attrs=owner,open,color&options=values", ["Kim", "brown"]),
        ("/?id=r1&attrs=color,temperature&options=values", [["black", 10]]),
        ("/v1?options=keyValues", {"id": "v1", "type": "Car", "vin": "v1", "speed": 50}),
        (
            "/twin?type=Station&attrs=zone,*&options=values",
            ["t", "2.0, 1.0", 30],
        ),
        ("/g1?attrs=zone,name&options=unique", ["g1"]),
        ("/r3/attrs/title", {"type": "TextUnrestricted", "value": "a;b", "metadata": {}}),
        ("/r1/attrs/temperature", TEMPERATURE),
        ("/r1/attrs/temperature?metadata=accuracy", TEMPERATURE | {"metadata": {}}),
    ],
)
def test_representations(get, path, expected):
    assert get("/v2/entities" + path).json() == expected


@pytest.mark.parametrize(
    ("attribute", "accept", "expected"),
    [
        ("color", "*/*", 'text/plain "black"'),
        ("open", "application/json, text/*", "text/plain true"),
        ("tags", "*/*", 'application/json ["tv","wc"]'),
        ("tags", "text/plain, application/json", 'text/plain ["tv","wc"]'),
        ("tags", "application/json;q=0, */*", 'text/plain ["tv","wc"]'),
        ("color", "application/json", None),
        ("tags", "text/html", None),
    ],
)
def test_a_value_follows_accept(get, attribute, accept, expected):
    reply = get(f"/v2/entities/r1/attrs/{attribute}/value", headers={"Accept": accept})
    if expected:
        assert f"{reply.headers['content-type'].split(';')[0]} {reply.text}" == expected
    else:
        assert error(reply) == "406 NotAcceptable"


@pytest.mark.parametrize(
    ("request_line", "expected"),
    [
        ("GET /v2/entities/none", "404 NotFound"),
        ("GET /v2/entities/r1?type=Nothing", "404 NotFound"),
        ("GET /v2/entities/r3/attrs/open", "404 NotFound"),
        ("GET /v2/entities/r1/attrs/*/value", "404 NotFound"),
        ("GET /v2/entities/twin", "409 TooManyResults"),
        ("GET /v2/entities/twin/attrs/color/value", "409 TooManyResults"),
        ("GET /v2/entities?georel=near&geometry=line&coords=1,1;2,2", "422 NotSupportedQuery"),
        ("GET /v2/entities/bad?type=Broken", "502 BadGateway"),
        ("GET /v2/types/Nothing", "404 NotFound"),
        ("GET /v2/nothing", "404 NotFound"),
        ("GET /v2/a%0Ab/c", "404 NotFound"),
        ("GET /v2/entities//", "404 NotFound"),
        ("GET /v2/op/query", "405 MethodNotAllowed"),
        ("POST /version", "405 MethodNotAllowed"),
        ("POST /v2/entities/", "405 MethodNotAllowed"),
        ("POST /v2/op/update", "405 MethodNotAllowed"),
        ("PUT /v2/subscriptions", "405 MethodNotAllowed"),
        ("PATCH /v2/entities/r1/attrs", "405 MethodNotAllowed"),
        ("DELETE /v2/entities/r1", "405 MethodNotAllowed"),
        ("PROPFIND /v2", "405 MethodNotAllowed"),
    ],
)
def test_errors(platform, request_line, expected):
    reply = platform.request(*request_line.split(), "ann-key")
    assert error(reply) == expected
    assert ("Allow" in reply.headers) == ("read side" in reply.text) == (reply.status_code == 405)


def test_keys_and_slas(get):
    assert get("/version", None).json()["orion"]["version"]
    assert [get(url, **narrow(url)).status_code for url in get("/v2", None).json().values()] == [200] * 4
    for path in ("/v2/entities", "/v2/types", "/v2/entities/r1/attrs/open/value"):
        assert error(get(path, None)) == error(get(path, None, {"X-Auth-Token": "x"})) == "401 Unauthorized"
        assert get(path, None, {"X-Auth-Token": "ann-key"}, **narrow(path)).status_code == 200
        assert get(path, headers={"X-Auth-Token": "another's"}, **narrow(path)).status_code == 200
    assert error(get(headers={"Acoca-SLA": "private"})) == "403 Forbidden"
    assert error(get(headers={"Acoca-SLA": "none"})) == "400 BadRequest"
    assert get(key="slow-key", type="Room").status_code == 200
    limited = get(key="slow-key", type="Room")
    assert error(limited) == "429 TooManyRequests" and "Retry-After" in limited.headers


def narrow(path):
    return {"type": "Room"} if "entities" in path else {}


def test_a_request_is_one_billed_query_and_a_4xx_is_none(platform, get):
    for path in ("/v2/types", "/v2/entities/none", "/v2/entities/twin", "/v2/entities?type=Nothing"):
        get(path, "billed-key")
    spanning = get(key="billed-key", type="Room,Station", options="count")
    get("/v2/entities/r1", "billed-key", {"Acoca-SLA": "expensive"})
    get("/v2/entities/o1", "billed-key")
    assert [spanning.headers[f"Acoca-{name}"] for name in ("Status", "Valid", "SLA")] == [
        "fresh",
        "true",
        "plain",
    ]
    wait_until(lambda: platform.ledger(consumer="billed")["penalties"])
    totals = platform.ledger(consumer="billed")
    assert [totals[name] for name in ("queries", "earnings", "penalties")] == [3, 11, 2]


@pytest.mark.parametrize(("ids", "status"), [("o1", "stale"), ("good,bad", "partial")])
def test_what_is_not_fresh_says_so(get, ids, status):
    reply = get(id=ids, type="Old,Broken", metadata="acocaUnit")
    assert (reply.headers["Acoca-Status"], reply.headers["Acoca-Valid"]) == (status, "false")
    assert json.loads(reply.headers["Acoca-Warnings"])[0]["provider"] in ("old", "broken")
    assert reply.json()[0]["level"]["metadata"] == {"acocaStatus": {"type": "Text", "value": status}}


def test_types_call_no_provider(get, feeds):
    get(type="Room")
    wait_until(lambda: get("/v2/types/Room").json()["count"] == 4)
    calls = feeds.total_calls
    reply = get("/v2/types", options="count", offset=5)
    attrs = {"location": ["geo:point"], "zone": ["Text"], "temperature": ["Number"]}
    assert reply.json() == [
        {"type": "Station", "attrs": {name: {"types": types} for name, types in attrs.items()}, "count": 2}
    ]
    assert reply.headers["Fiware-Total-Count"] == "6"
    assert get("/v2/types/", options="values", limit=3).json() == ["Broken", "Car", "Gauge"]
    assert feeds.total_calls == calls


def test_a_query_as_orion_forwards_it(platform):
    headers = {
        "Content-Type": "application/json; charset=utf-8",
        "Accept": "application/json",
        "X-Auth-Token": "ann-key",
        "Fiware-Service": "city",
        "Fiware-ServicePath": "/#",
        "Fiware-Correlator": "600119ce; cbfwd=1",
    }
    body = {"entities": [{"id": "r1", "type": "Room"}], "attrs": ["temperature"]}
    reply = platform.request("POST", "/v2/op/query", None, headers, json=body)
    assert reply.json() == [{"id": "r1", "type": "Room", "temperature": TEMPERATURE}]
    assert reply.headers["Fiware-Correlator"] == headers["Fiware-Correlator"]


def test_a_query_is_the_union_of_its_entities(platform):
    entities = [
        {"id": "r1"},
        {"idPattern": "[13]", "type": "Room"},
        {"idPattern": ".*", "typePattern": "^St"},
    ]
    body = {"entities": entities, "attrs": ["temperature"], "expression": {"q": "temperature<35"}}
    path = "/v2/op/query?options=count,values&orderBy=!temperature&limit=2"
    reply = platform.request("POST", path, "ann-key", json=body)
    assert (reply.json(), reply.headers["Fiware-Total-Count"]) == ([[30], [15]], "3")


@pytest.mark.parametrize(
    ("body", "media_type", "expected"),
    [
        ("{", "application/json", "400 ParseError"),
        ('{"entities": [{"type": "Room"}]}', "application/json", "400 BadRequest"),
        ('{"entitys": []}', "application/json", "400 BadRequest"),
        ('{"expression": {"mq": "a.b"}}', "application/json", "400 BadRequest"),
        ("{}", "text/plain", "415 UnsupportedMediaType"),
        pytest.param(" " * 2**21, "application/json", "413 RequestEntityTooLarge", id="large"),
    ],
)
def test_bad_bodies(platform, body, media_type, expected):
    reply = platform.request("POST", "/v2/op/query", "ann-key", {"Content-Type": media_type}, content=body)
    assert error(reply) == expected


def test_filters_spare_provider_calls(get, feeds):
    """No other test reads a gauge's wind."""

    def called(**parameters):
        assert get(type="Gauge", **parameters).status_code == 200
        return " ".join(name for name in ("g1", "g2", "g3", "g4") if feeds.calls[name])

    assert called(attrs="zone") == called(q="unknown") == ""
    assert called(georel="coveredBy", geometry="box", coords="49,49;50.5,51") == "g1"
    assert called(idPattern="2$") == "g1 g2"
    assert called(q="zone~=3;wind>0") == "g1 g2 g3"


def points(*names):
    return {"p": listing({name: {"type": "point", "lifetime": 1} for name in names}, url="http://127.0.0.1/")}


async def test_a_location_must_be_unambiguous(rig):
    path = "/v2/entities?georel=equals&geometry=point&coords=1,1"
    rig.configure(providers=points("start", "end"))
    assert error(await rig.call("GET", path, "ann-key")) == "409 TooManyResults"
    rig.configure(providers=points("start", "location"))
    rig.outcome = Answer(b'{"e0":[],"e0_count":0}', "fresh", "hit", 0, 1)
    assert (await rig.call("GET", path, "ann-key")).json() == []
    assert "intersects(e0.`location`" in rig.requests[0].text


async def test_what_a_failed_provider_might_have_given_is_not_called_missing(rig):
    rig.configure(providers=points("at"))
    rig.outcome = Answer(b'{"e0":[],"e0_count":0}', "partial", "miss", 0, 1)
    assert error(await rig.call("GET", "/v2/entities/a", "ann-key")) == "502 BadGateway"
    assert rig.charges == [("ann", "silver", False, 700_000)]


async def test_the_bound_on_queries_in_flight_is_shared(rig):
    rig.configure(providers=points("at"), limits={"queries_in_flight": 1})
    rig.outcome = Answer(b'{"e0":[],"e0_count":0}', "fresh", "hit", 0, 1)
    rig.gate.clear()
    held = asyncio.create_task(rig.call("GET", "/v2/entities", "ann-key"))
    await rig.until(lambda: rig.requests)
    assert (await rig.ask()).status_code == 503
    assert error(await rig.call("GET", "/v2/entities", "ann-key")) == "503 ServiceUnavailable"
    rig.gate.set()
    assert (await held).status_code == (await rig.ask()).status_code == 200


async def test_a_foreign_page_is_refused_in_the_same_form(rig):
    rig.configure(admin_key=None, consumers={})
    reply = await rig.call("GET", "/v2/entities", headers={"Origin": "https://page.example"})
    assert error(reply) == "403 Forbidden"
