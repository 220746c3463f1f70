from zoneinfo import ZoneInfo

import pytest

from acoca.config import Attribute
from acoca.resolver.attribute_reader import reader_for

HERE = {"lat": 50.1, "lon": 8.6}
INSTANT = "2023-11-14T22:13:20Z"


def read(kind, raw, zone=None, **more):
    attribute = Attribute.model_validate({"type": kind, "lifetime": 1, **more})
    return reader_for(attribute, zone and ZoneInfo(zone))(raw)


@pytest.mark.parametrize(
    ("kind", "raw", "wanted"),
    [
        ("number", " -1.5e2 ", -150.0),
        ("number", "9007199254740993", 9007199254740993),
        ("number", " ", None),
        ("integer", "19", 19),
        ("integer", "19.0", 19),
        ("boolean", 0, False),
        ("boolean", "1", True),
        ("boolean", "False", False),
        ("text", 7, "7"),
        ("text", "", ""),
        (None, "", ""),
        ("time", 1_700_000_000, INSTANT),
        ("time", "1700000000000", INSTANT),
        ("time", "/Date(1700000000000)/", INSTANT),
        ("time", r"\/Date(1700000000000+0200)\/", INSTANT),
        ("time", "/Date(-1000)/", "1969-12-31T23:59:59Z"),
        ("time", 1_700_000_000_250, "2023-11-14T22:13:20.25Z"),
        ("time", "2023-11-15 00:13:20+0200", INSTANT),
        ("time", "2023-11-14 22:13:20 UTC", INSTANT),
        ("time", "Tue, 14 Nov 2023 22:13:20 GMT", INSTANT),
        ("point", {"type": "Point", "coordinates": [8.6, 50.1, 112]}, HERE),
        ("point", {"type": "Feature", "geometry": {"type": "Point", "coordinates": [8.6, 50.1]}}, HERE),
        ("point", {"lat": "50.1", "lng": "8.6"}, HERE),
        ("point", {"Latitude": 50.1, "Longitude": 8.6}, HERE),
        ("point", "50.1, 8.6", HERE),
        ("point", "POINT (8.6 50.1)", HERE),
        ("point", '{"lat": 50.1, "lon": 8.6}', HERE),
        ("point", {"lat": None, "lon": ""}, None),
    ],
)
def test_values_are_read_as_feeds_write_them(kind, raw, wanted):
    value = read(kind, raw)
    assert (value, type(value)) == (wanted, type(wanted))


@pytest.mark.parametrize(
    ("kind", "raw", "cause"),
    [
        *[("number", raw, "not a number") for raw in ("nan", "1e999", "1_000", "1,5", True, [1], 10**400)],
        ("integer", 1.5, "whole"),
        ("boolean", 2, "boolean"),
        ("text", {}, "text"),
        ("time", "2023-11-14T22:13", "`timezone`"),
        ("time", "0001-01-01T00:00+01:00", "not a time"),
        ("time", 1e300, "not a time"),
        ("point", [50.1, 8.6], "`order`"),
        ("point", {"lat": 91, "lon": 0}, "range"),
        ("point", {"lat": 1, "lon": None}, "not a point"),
        ("point", {"type": "Polygon", "coordinates": []}, "not a point"),
    ],
)
def test_an_unusable_value_says_why(kind, raw, cause):
    with pytest.raises(ValueError, match=cause):
        read(kind, raw)


def test_order_applies_to_pairs_and_not_to_geojson():
    assert read("point", [8.6, 50.1], order="lon-lat") == read("point", "8.6 50.1", order="lon-lat") == HERE
    assert read("point", {"type": "Point", "coordinates": [8.6, 50.1]}, order="lat-lon") == HERE


def test_a_local_time_that_occurs_twice_is_the_earlier():
    assert read("time", "2023-10-29T02:30", "Europe/Berlin") == "2023-10-29T00:30:00Z"
    assert read("time", "20231114231320", "Europe/Berlin") == INSTANT


def test_missing_markers_match_however_they_are_written():
    assert [read("integer", raw, missing=[-1, "n/a"]) for raw in (-1, "-1", -1.0, "n/a", 1)] == [None] * 4 + [
        1
    ]
    assert read(None, False, missing=[0]) is False


@pytest.mark.parametrize("kind", [None, "text", "number", "integer", "boolean", "time", "point"])
@pytest.mark.parametrize("marker", [-1, "-1"])
def test_a_numeric_marker_matches_under_every_type(kind, marker):
    assert [read(kind, raw, missing=[marker]) for raw in (-1, "-1", -1.0, "-1.0")] == [None] * 4
