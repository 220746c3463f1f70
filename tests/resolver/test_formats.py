"""XML, CSV and GTFS-Realtime replies, and the shapes, times and points of any format."""

import asyncio
import json
import sys

import pytest
from google.transit.gtfs_realtime_pb2 import FeedMessage
from pydantic import ValidationError

from acoca.config import Provider
from acoca.domain.context import Source
from acoca.domain.errors import ProvidersFailed
from acoca.domain.points import to_point
from acoca.domain.projection import Projection
from acoca.resolver.compiled_provider import CompiledProvider
from acoca.resolver.formats import FORMATS
from acoca.resolver.formats.sniff import sniff_format
from acoca.resolver.paging.base import FetchedPage, PageRequest
from acoca.resolver.rows import Rows
from tests.support.resolver import NOW, rows_of


def provider(**keys):
    return Provider.model_validate({"type": "Park", "url": "http://127.0.0.1/", "sampling": 60, **keys})


async def read(body, **keys):
    if not isinstance(body, bytes):
        body = (body if isinstance(body, str) else json.dumps(body)).encode()
    compiled = CompiledProvider(provider(**keys))
    rows = Rows(compiled.mapper, Source("p", "r"))
    document, warnings = await compiled.format.decode(body, "")
    for warning in warnings:
        rows.warnings.note(*warning)
    await rows.add_page(document)
    return await rows.snapshot(NOW - 1, 0, 0, lambda: NOW)


async def values(body, **keys):
    snapshot = await read(body, **keys)
    assert snapshot.warnings == ()
    return rows_of(snapshot)


LOTS = {"format": "xml", "items": "lots.lot", "id": '"@id"', "attributes": {"name": {"type": "text"}}}
TABLE = {"format": "csv", "id": "id", "attributes": {"name": {}, "fee": {"type": "number"}}}


async def test_xml_as_a_json_value():
    body = b"""<n:a xmlns:n="urn:n" xmlns:x="urn:x" x:k="1" k="2"><b>1</b><n:b u="m">2</n:b><c/>
        <d x:nil="true"/><e><![CDATA[<&>]]> &amp; &#252;<f/></e></n:a>"""
    assert (await FORMATS["xml"].decode(body, "")).document == {
        "a": {
            "@x:k": "1",
            "@k": "2",
            "b": ["1", {"@u": "m", "#text": "2"}],
            "c": None,
            "d": None,
            "e": {"f": None, "#text": "<&> & ü"},
        }
    }


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("ISO-8859-1", "Süd"), ("windows-1250", "Łódź"), ("Shift_JIS", "東京"), ("UTF-16", "Süd")],
)
async def test_xml_in_its_declared_encoding(encoding, name):
    text = f'\n<?xml version="1.0" encoding="{encoding}"?>'
    text += f'<lots><lot id="a"><name l="x">{name}</name></lot></lots>'
    assert await values(text.encode(encoding), **LOTS) == {"a": {"name": name}}


@pytest.mark.parametrize("items", ["lots.lot", "lots.lot[]", "lots.lot[*]", "lots.lot[?name]"])
@pytest.mark.parametrize("count", [0, 1, 2])
async def test_an_xml_list_of_any_length(items, count):
    lots = "".join(f'<lot id="{n}"><name>x</name></lot>' for n in range(count))
    assert len(await values(f"<lots>{lots}</lots>", **{**LOTS, "items": items})) == count


@pytest.mark.parametrize("count", [0, 1, 2])
async def test_a_nested_xml_list_of_any_length(count):
    body = f'<lots><lot id="a">{"<deck><free>4</free></deck>" * count}</lot></lots>'
    paths = {"n": "length(deck)", "first": "deck[0].free", "all": "sum(deck[].to_number(free))"}
    found = await values(body, **{**LOTS, "attributes": {k: {"path": v} for k, v in paths.items()}})
    assert found == {"a": {"n": count, "first": "4" if count else None, "all": 4 * count}}


async def test_a_path_through_a_repeated_element_is_flagged():
    body = '<lots><lot id="a"><d><f>1</f></d><d><f>2</f></d></lot></lots>'
    snapshot = await read(body, **{**LOTS, "attributes": {"free": {"path": "d.f"}}})
    assert "repeated element" in snapshot.warnings[0]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<!DOCTYPE lots [<!ENTITY a "x">]><lots>&a;</lots>', "entities"),
        ('<!DOCTYPE lots [<!ENTITY a SYSTEM "absent.txt">]><lots>&a;</lots>', "entities"),
        ('<!DOCTYPE lots SYSTEM "absent.dtd"><lots><lot id="a&b;"/></lots>', "undefined entity"),
        ("<a>" * 200 + "</a>" * 200, "nested more than"),
        ('<lots><lot id="a"/>', "cut off"),
        ("<!DOCTYPE html><html></html>", "HTML page"),
        ("{}", "not XML"),
        ("<denied/>", "finds no list"),
        ("<lots><error>quota</error></lots>", "finds no list"),
        ("<lots>Over quota</lots>", "finds no list"),
        ("<lots><site/><site/></lots>", "finds no list"),
    ],
)
async def test_xml_that_is_no_list_fails(body, cause):
    with pytest.raises(ProvidersFailed, match=cause):
        await read(body, **LOTS)


@pytest.mark.parametrize(
    "body",
    [
        "id,name,fee\na,Süd,1.5\nb,,2\n",
        "\ufeffid;name;fee\r\na;Süd;1,5\r\nb;;2",
        "id\tname\tfee\ra\tSüd\t1,5\rb\t\t2".encode("utf-16"),
        'sep=,\n id , name ,fee\na, Süd ,"1,5"\n\n,,\nb,,2,\n',
        "Car parks, all\n\nExported;today\nid;name;fee\na;Süd;1,5\nid;name;fee\nb;;2\n",
        "Car parks,,\nid,name,fee\na,Süd,1.5\nb,,2\n# end\n",
        "ID,Name,FEE\na,Süd,1.5\nb,,2\n",
        "id|name|fee|name|\na|Süd|1.5|x|\nb||2|y|\n",
    ],
)
async def test_csv_as_it_is_saved(body):
    assert await values(body, **TABLE) == {"a": {"name": "Süd", "fee": 1.5}, "b": {"name": None, "fee": 2}}


async def test_a_code_page_is_flagged_until_it_is_stated():
    body = "id,name,fee\na,Łódź,1\n".encode("cp1250")
    assert "Windows-1252" in (await read(body, **TABLE)).warnings[0]
    assert (await values(body, **TABLE, encoding="windows-1250"))["a"]["name"] == "Łódź"


async def test_a_stated_csv_layout():
    layout = {"delimiter": ":", "skip_lines": 1, "header": ["id", "name", "fee"]}
    assert await values("x:y:z\na:b:1\n", **TABLE, csv=layout) == {"a": {"name": "b", "fee": 1}}


async def test_ragged_rows_and_absent_columns_are_flagged():
    snapshot = await read("id,name,size\na,x,1\nb,x,y,2\nc,z\nd,w,3\n", **TABLE)
    assert list(snapshot.ids) == ["a", "c", "d"]
    assert [text[:21] for text in snapshot.warnings] == [
        "`csv`: a row has fewe",
        "`csv`: a row has more",
        "`fee`: no row has thi",
    ]


@pytest.mark.parametrize(
    ("cells", "decimal", "fees"),
    [
        (["1.234", "2,5"], None, [1234, 2.5]),
        (["1.234", "2.5"], None, [1.234, 2.5]),
        (["1,234", "1,234,567"], None, [1234, 1234567]),
        (["1.234,5", "1 234,5"], None, [1234.5, 1234.5]),
        (["1,234", "7"], None, [None, 7]),
        (["1.234", "7"], None, [None, 7]),
        (["1.234", "1,234"], ",", [1234, 1.234]),
        (["1.234", "1,234"], ".", [1.234, 1234]),
    ],
)
async def test_the_whole_column_decides_the_decimal_mark(cells, decimal, fees):
    body = "id;name;fee\n" + "".join(f"{n};1,2,3;{cell}\n" for n, cell in enumerate(cells))
    snapshot = await read(body, **TABLE, decimal=decimal)
    assert [row["fee"] for row in rows_of(snapshot).values()] == fees
    assert any("`decimal`" in text for text in snapshot.warnings) == (None in fees)


@pytest.mark.parametrize("body", ["", "Over quota", "<html><p>", '{"a": 1,\n"b": 2}', 'id,name\na,"cut'])
async def test_what_is_not_csv_fails(body):
    with pytest.raises(ProvidersFailed):
        await read(body, **TABLE)


def feed(count=1):
    message = FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": 1_700_000_000})
    position = {"latitude": 40.7, "longitude": -73.9}
    for n in range(count):
        message.entity.add(id=str(n), vehicle={"position": position, "current_status": "STOPPED_AT"})
    return message.SerializeToString()


async def test_gtfs_realtime_as_a_json_value():
    extension = b"\xca\x3e\x01x"  # field 1001
    vehicle = {"position": {"latitude": 40.7, "longitude": -73.9}, "current_status": "STOPPED_AT"}
    assert (await FORMATS["gtfs-rt"].decode(feed() + extension, "")).document == {
        "header": {"gtfs_realtime_version": "2.0", "timestamp": 1_700_000_000},
        "entity": [{"id": "0", "vehicle": vehicle}],
    }
    assert await values(feed(0), format="gtfs-rt", items="entity", id="id") == {}


@pytest.mark.parametrize(("body", "cause"), [(b"", "empty"), (b"<html>", "HTML"), (feed()[:-3], "cut off")])
async def test_what_is_not_gtfs_realtime_fails(body, cause):
    with pytest.raises(ProvidersFailed, match=cause):
        await FORMATS["gtfs-rt"].decode(body, "")


@pytest.mark.parametrize(
    ("name", "body"),
    [("xml", b"<a>" + b"<b>1</b>" * 50_000 + b"</a>"), ("csv", b"a,b\n" * 50_000), ("gtfs-rt", feed(5_000))],
    ids=["xml", "csv", "gtfs-rt"],
)
async def test_a_large_document_is_recognised_and_decoded_in_turns(name, body):
    assert sniff_format(body, "text/plain") == name
    task, turns = asyncio.ensure_future(FORMATS[name].decode(body, "")), 0
    while not task.done():
        turns += 1
        await asyncio.sleep(0)
    assert turns > 10 and not task.result().warnings


async def test_keys_are_ids():
    keys = {"keyed": True, "attributes": {"free": {}}}
    assert await values({"a": {"free": 1}, "b": {}}, **keys) == {"a": {"free": 1}, "b": {"free": None}}
    rates = {"keyed": True, "items": "rates", "attributes": {"rate": {"path": "@"}}}
    assert await values({"rates": {"EUR": 0.9}}, **rates) == {"EUR": {"rate": 0.9}}
    for error in ({"error": {"code": 1}}, {"message": "Over quota"}):
        with pytest.raises(ProvidersFailed):
            await read(error, **keys)


async def test_arrays_under_a_header():
    document = {"fields": ["n", "free"], "data": [["a", 1], ["b"]]}
    snapshot = await read(document, items="data", columns="fields", id="n", attributes={"free": {}})
    assert rows_of(snapshot) == {"a": {"free": 1}}
    assert "left out" in snapshot.warnings[0]


async def test_nested_rows_read_their_parent():
    document = {"a": {"at": "01.02.2020 10:00", "decks": [{"n": "1", "free": 4}]}, "b": {"decks": []}}
    snapshot = await read(
        document,
        keyed=True,
        unnest="decks",
        id="join('/', [_parent._key, n])",
        timezone="UTC",
        observed_at="_parent.at",
        time_format="%d.%m.%Y %H:%M",
        attributes={"free": {}},
    )
    assert (rows_of(snapshot), list(snapshot.row_times)) == ({"a/1": {"free": 4}}, [1580551200])


async def test_a_date_is_read_only_in_a_stated_format():
    attributes = {
        "us": {"path": "at", "format": "%m/%d/%Y"},
        "uk": {"path": "at", "format": "%d/%m/%Y"},
        "at": {"type": "time"},
    }
    snapshot = await read({"at": "01/02/2024"}, entity="a", timezone="UTC", attributes=attributes)
    assert rows_of(snapshot)["a"] == {"us": "2024-01-02T00:00:00Z", "uk": "2024-02-01T00:00:00Z", "at": None}
    assert "`format`" in snapshot.warnings[0]


@pytest.mark.parametrize(
    ("crs", "raw"),
    [
        ("EPSG:25832", {"type": "Point", "coordinates": [500000, 5538630.7]}),
        ("EPSG:25832", "SRID=25832;POINT (500000 5538630.7)"),
        ("EPSG:25832", "500000 5538630.7"),
        ("EPSG:3044", {"x": 500000, "y": 5538630.7}),  # its own first axis is the northing
        ("EPSG:4326", "POINT(9 50)"),
    ],
)
async def test_projected_points(crs, raw):
    found = await values({"at": raw}, entity="a", attributes={"at": {"crs": crs}})
    assert found["a"]["at"] == pytest.approx({"lat": 50, "lon": 9}, abs=1e-5)


@pytest.mark.parametrize(
    ("crs", "raw", "cause"),
    [
        ("EPSG:25832", [5538630, 500000], "outside the area"),
        ("EPSG:25832", [9, 50], "outside the area"),
        ("EPSG:3044", [5538630, 500000], "`order`"),
        (None, "SRID=25832;POINT(5 6)", "SRID"),
    ],
)
def test_a_doubtful_point_is_refused(crs, raw, cause):
    with pytest.raises(ValueError, match=cause):
        to_point(raw, None, crs and Projection(crs))


def test_a_projection_names_the_extra_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(ValueError, match=r"acoca\[geo\]"):
        Projection("EPSG:25832")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"time_format": "%H:%M"}, "year, month and day"),
        ({"encoding": "base64"}, "known encoding"),
        ({"csv": {"delimiter": ";"}}, "format: csv"),
        ({"attributes": {"at": {"crs": "EPSG:1"}}}, "known system"),
    ],
)
def test_a_wrong_setting_is_named(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        provider(entity="a", **keys)


@pytest.mark.parametrize("path", ['"free now"', '[-1]."free now"'])
async def test_a_csv_of_one_entity(path):
    attributes = {"free": {"path": path, "type": "integer"}}
    assert await values("free now,all\n4,9\n", format="csv", entity="a", attributes=attributes) == {
        "a": {"free": 4}
    }


async def test_what_a_spreadsheet_adds_is_flagged():
    keys = {"format": "csv", "id": "id", "attributes": {"at": {"type": "time"}}}
    snapshot = await read("id,at\na,45376\nTotal,\n", **keys)
    assert rows_of(snapshot)["a"] == {"at": None}
    assert "count of days" in snapshot.warnings[0] and "totals" in snapshot.warnings[1]
    assert await values("id,at\na,\nTotal,\n", **keys, items="[?id != 'Total']") == {"a": {"at": None}}


async def test_a_csv_has_a_bounded_width():
    with pytest.raises(ProvidersFailed, match="more than 2000 columns"):
        await read("id,name\n" + "a," * 3000, **TABLE)


async def test_paging_and_success_read_an_xml_list_of_one():
    paging = {"next": """lots.link[?"@rel" == 'next']."@href" | [0]"""}
    compiled = CompiledProvider(provider(**LOTS, paging=paging, success="lots.state[0] == 'ok'"))
    body = b'<lots><state>ok</state><link rel="next" href="/2"/><lot id="a"/></lots>'
    document, url = (await compiled.format.decode(body, "")).document, "http://127.0.0.1/"
    assert compiled.success.find(document) is True
    page = FetchedPage(PageRequest(url, None), url, {}, document, 1)
    assert compiled.paginator.next_request(page).url == f"{url}2"
