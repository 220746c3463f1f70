"""What Orion asks of a context provider, and what its clients expect of a broker."""

import http.client
from urllib.parse import parse_qsl, quote

import pytest

from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform
from tests.support.providers import listing, single

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("ngsi-orion")]

FORWARDED = {"Fiware-Correlator": "600119ce; cbfwd=1"}
ODD_IDS = ["Süd 1/2", "a/attrs", "a%2Fb", "a/b", "x?y#z&", "line\n", "a+b,c", "/"]
SQUARE = [[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]]
SHAPES = {
    "bowtie": {"type": "Polygon", "coordinates": [[[20, 20], [22, 22], [22, 20], [20, 22], [20, 20]]]},
    "damaged": {"type": "Polygon", "coordinates": [[[0, 0]]]},
    "field": {"type": "Polygon", "coordinates": [SQUARE]},
    "islands": {"type": "MultiPoint", "coordinates": [[1, 1], [9, 9]]},
    "road": {"type": "LineString", "coordinates": [[-5, 1], [5, 1]]},
    "well": {"type": "Point", "coordinates": [1, 1.5]},
}
FEEDS = {
    "odd": [{"id": each, "v": 1} for each in ODD_IDS[1:]]
    + [{"id": ODD_IDS[0], "v": "L'Île", "rules": {"max (h)": ["a=b", 2], "50%25": "<"}}],
    "areas": [{"id": name, "location": shape} for name, shape in SHAPES.items()],
    "meters": [
        {"id": "a", "at": "2020-01-03T00:00:00Z", "kw": 1},
        {"id": "b", "at": "2020-01-01T00:00:00.25Z", "kw": 2},
    ],
    "valves": [{"id": "b", "at": "2020-01-02T00:00:00Z", "open": True}],
    "pumps": [{"id": "p", "at": "2020-01-02T12:00:00Z", "kw": 3}],
}


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    odd = {"größe": {"path": "v", "lifetime": "1h", "unit": "W/(m2)"}, "v": "1h", "rules": "1h"}
    providers = {
        "odd": listing(odd, "Car park"),
        "areas": listing({"location": "1h"}, "Area"),
        "meters": listing({"kw": "36500d"}, "Meter", observed_at="at"),
        "valves": listing({"open": "36500d"}, "Meter", observed_at="at"),
        "pumps": listing({"kw": "36500d"}, "Pump", observed_at="at"),
    }
    mast = single("m", {}, "Mast", static={"at": {"lat": 1.2, "lon": 3}, "dateModified": "never"})
    with feeds_in_thread() as feeds:
        feeds.routes |= {name: {"rows": rows} for name, rows in FEEDS.items()}
        config = {
            "ngsi": {"escape": "forwarded", "geojson": True},
            "cache": {"agent": "cache-all"},
            "providers": {name: p | {"url": f"{feeds.url}/{name}"} for name, p in providers.items()},
        }
        config["providers"]["mast"] = mast
        with Platform(config, tmp_path_factory.mktemp("orion")) as platform:
            yield platform


@pytest.fixture
def read(platform):
    def read(path="/v2/entities", headers=None, body=None, **params):
        method = "POST" if body else "GET"
        reply = platform.request(method, path, None, headers, params=params or None, json=body)
        assert reply.status_code == 200, reply.text
        return reply.json()

    return read


def ids(entities):
    return " ".join(entity["id"] for entity in entities)


@pytest.mark.parametrize("path", ["/v2/entities?type=Meter&options=count", "/v2/types?options=count"])
def test_the_count_is_in_the_case_that_orion_looks_for(platform, path):
    connection = http.client.HTTPConnection("127.0.0.1", platform.port, timeout=60)
    try:
        connection.request("GET", path)
        with connection.getresponse() as reply:
            assert [name for name, _ in reply.getheaders() if "ount" in name] == ["Fiware-Total-Count"]
    finally:
        connection.close()


@pytest.mark.parametrize("entity_id", ODD_IDS)
def test_any_id_can_be_in_a_path(read, entity_id):
    path = f"/v2/entities/{quote(entity_id, safe='')}"
    assert read(path, type="Car park")["id"] == entity_id
    assert read(f"{path}/attrs/v/value/") in (1, "L'Île")


def test_a_forwarded_query_is_escaped_and_can_be_asked_again(read):
    every = {"entities": [{"idPattern": ".*", "type": "Car%20park"}], "attrs": []}
    entities = read("/v2/op/query", FORWARDED, every, limit=20, offset=0, options="count")
    assert ids(entities) == "%2F S%C3%BCd%201%2F2 a%252Fb a+b,c a%2Fattrs a%2Fb line%0A x%3Fy%23z%26"
    assert entities[1]["rules"]["value"] == {"max %28h%29": ["a%3Db", 2], "50%2525": "%3C"}
    unit = {"acocaUnit": {"type": "Text", "value": "W/%28m2%29"}}
    assert entities[2]["gr%C3%B6%C3%9Fe"] == {"type": "Number", "value": 1, "metadata": unit}
    for entity in entities:
        one = {"entities": [{"id": entity["id"], "type": entity["type"]}], "attrs": list(entity)[2:]}
        assert read("/v2/op/query", FORWARDED, one) == [entity]
        assert read(f"/v2/entities/{quote(entity['id'], safe='')}", FORWARDED) == entity
    assert read("/v2/entities/a%252Fb/attrs/gr%25C3%25B6%25C3%259Fe/value", FORWARDED) == 1
    assert "gr%C3%B6%C3%9Fe" in read("/v2/types/Car%2520park", FORWARDED)["attrs"]
    assert "Car%20park" in read("/v2/types", FORWARDED, options="values")


@pytest.mark.parametrize("q", ["v==L%27Île", "rules.max %28h%29==a%3Db", "rules.50%2525=='%3C'", "v~=^L.Î"])
def test_q_is_unescaped(read, q):
    assert ids(read(headers=FORWARDED, q=q)) == "S%C3%BCd%201%2F2"


def test_other_clients_get_the_providers_own_text(read):
    (entity,) = read(q="rules", options="keyValues")
    assert (entity["id"], entity["type"], entity["v"]) == ("Süd 1/2", "Car park", "L'Île")
    assert entity["rules"] == FEEDS["odd"][-1]["rules"]


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ("georel=intersects&geometry=point&coords=0.5,0.5", "field"),
        ("georel=intersects&geometry=line&coords=0,4;2,4", "road"),
        ("georel=intersects&geometry=box&coords=0.9,0.9;1.1,1.1", "field islands road"),
        ("georel=intersects&geometry=box&coords=20,20;21,21", "bowtie"),
        ("georel=coveredBy&geometry=box&coords=0,0;2,2", "field well"),
        ("georel=coveredBy&geometry=box&coords=0,0;10,10", "field islands well m"),
        ("georel=disjoint&geometry=box&coords=0,3;2,4", "bowtie field islands well"),
        ("georel=equals&geometry=polygon&coords=2,2;0,2;0,0;2,0;2,2", "field"),
        ("georel=equals&geometry=line&coords=1,5;1,-5", "road"),
        ("georel=equals&geometry=point&coords=1.5,1", "well"),
        ("georel=near;maxDistance:120000&geometry=point&coords=1.5,3", "m road field"),
        ("georel=near;maxDistance:0&geometry=point&coords=0.5,0.5", "field"),
        ("georel=near;minDistance:200000&geometry=point&coords=1.5,3&type=Area", "well islands bowtie"),
    ],
)
def test_lines_and_polygons_are_found(read, parameters, expected):
    assert ids(read(**dict(parse_qsl(parameters)))) == expected


def test_locations_are_geojson(read):
    road = read("/v2/entities/road/attrs/location")
    assert road == {"type": "geo:json", "value": SHAPES["road"], "metadata": {}}
    assert read("/v2/entities/m/attrs/at/value") == {"type": "Point", "coordinates": [3, 1.2]}
    assert read("/v2/types/Mast")["attrs"]["at"] == {"types": ["geo:json"]}


def test_date_modified_is_the_time_of_the_newest_reading(read):
    def at(time):
        return {"type": "DateTime", "value": time}

    assert read("/v2/entities/b/attrs", attrs="dateModified,dateCreated,kw", metadata="dateModified") == {
        "dateModified": at("2020-01-02T00:00:00.000Z") | {"metadata": {}},
        "kw": {"type": "Number", "value": 2, "metadata": {"dateModified": at("2020-01-01T00:00:00.250Z")}},
    }
    assert list(read("/v2/entities/b/attrs")) == ["kw", "open"]
    assert list(read("/v2/entities/b/attrs", options="dateModified")) == ["kw", "open", "dateModified"]
    assert read("/v2/entities/m/attrs", attrs="dateModified", options="values") == ["never"]


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ("type=Meter&orderBy=dateModified", "b a"),
        ("type=Meter,Pump&orderBy=!dateModified&attrs=open", "a p b"),
        ("type=Meter,Pump&q=dateModified>2020-01-02", "a p"),
        ("type=Meter,Pump&q=dateModified==2020-01-02T00:00:00.000Z;kw", "b"),
        ("type=Meter,Pump&q=dateModified==2020-01-02T06:00..2020-01-02T18:00", "p"),
        ("q=dateModified==never", "m"),
    ],
)
def test_date_modified_filters_and_orders(read, parameters, expected):
    assert ids(read(**dict(parse_qsl(parameters)))) == expected


def test_attributes_also_drops_the_entities_without_them(read):
    def values(**body):
        body["entities"] = [{"idPattern": ".*", "typePattern": "Meter|Pump"}]
        return read("/v2/op/query", body=body, options="values,skipForwarding")

    assert values(attrs=["open"]) == [[True], []]
    assert values(attributes=["open"]) == [[True]]
    assert values(attributes=["open", "kw"]) == [[1], [True, 2], [3]]
    assert len(values(attributes=["dateModified"])) == len(values(attributes=["*", "open"])) == 3


def test_types_without_attribute_detail(read):
    bare = {"at": {"types": []}, "dateModified": {"types": []}}
    assert read("/v2/types/Mast", options="noAttrDetail")["attrs"] == bare
    assert read("/v2/types", options="noAttrDetail,count", offset=2, limit=1)[0]["attrs"] == bare
