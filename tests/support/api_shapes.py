"""Small documents in the shapes of well-known APIs, each with the keys and a row that its draft must give."""

URL = "https://feeds.example/things"
NOON = "2024-05-01T12:00:00Z"
NOON_S = 1714564800
PLACE = {"lat": 48.25, "lon": 11.5}
GEOJSON = {"type": "Point", "coordinates": [11.5, 48.25]}


def two(make):
    return [make(1), make(2)]


ROWS = two(lambda n: {"id": n, "free": n})
SHAPES = {
    "ckan": (
        {
            "success": True,
            "result": {
                "fields": [{"id": name, "type": "text"} for name in ("_id", "Site ID", "Free bays", "x")],
                "records": two(lambda n: {"_id": n, "Site ID": f"S{n}", "Free bays": str(n)}),
                "_links": {"start": "/things", "next": "/things?offset=2"},
                "total": 5,
            },
        },
        {"items": "result.records", "id": '"Site ID"', "paging": {"offset": "offset"}},
        ("S1", {"Free_bays": 1}),
    ),
    "socrata": (
        two(
            lambda n: {
                ":id": f"row-{n}",
                "bay_id": f"{n}",
                "zip": "10001",
                "lot": "007",
                "location": {"latitude": "48.25", "longitude": "11.5", "human_address": "{}"},
            }
        ),
        {"id": "bay_id", "paging": None},
        ("1", {"zip": "10001", "lot": "007", "location": PLACE}),
    ),
    "arcgis": (
        {
            "fields": two(lambda n: {"name": f"F{n}", "type": "esriFieldTypeString"}),
            "exceededTransferLimit": True,
            "features": two(
                lambda n: {
                    "attributes": {"OBJECTID": n, "GlobalID": f"g{n}", "EditDate": NOON_S * 1000},
                    "geometry": {"x": 11.5, "y": 48.25},
                }
            ),
        },
        {"id": "attributes.GlobalID", "paging": {"offset": "resultOffset"}, "observed_at": None},
        ("g1", {"location": PLACE, "EditDate": NOON}),
    ),
    "opendatasoft 1": (
        {
            "nhits": 9,
            "records": two(
                lambda n: {
                    "recordid": str(n) * 40,
                    "fields": {"code": f"P{n}", "spot": [48.25, 11.5]},
                    "geometry": GEOJSON,
                }
            ),
        },
        {"id": "fields.code", "paging": {"offset": "start"}},
        ("P1", {"location": PLACE, "spot": PLACE}),
    ),
    "opendatasoft 2.1": (
        {
            "total_count": 3,
            "results": two(lambda n: {"name": f"P{n}", "geo_point_2d": PLACE, "lastupdate": NOON}),
        },
        {"id": "name", "paging": {"offset": "offset"}, "observed_at": "lastupdate"},
        ("P1", {"location": PLACE, "name": "P1"}),
    ),
    "odata": (
        {
            "@odata.context": "x",
            "value": two(lambda n: {"ID": n, "Open": "Y"}),
            "@odata.nextLink": f"{URL}?$skiptoken=2",
        },
        {"items": "value", "id": "ID", "paging": {"next": '"@odata.nextLink"'}},
        ("1", {"Open": True}),
    ),
    "json:api": (
        {
            "links": {"next": "/things?page[offset]=2"},
            "data": two(lambda n: {"type": "vehicle", "id": f"v{n}", "attributes": {"current-speed": n}}),
            "included": [{"type": "stop", "id": n, "a": 1, "b": 2} for n in range(40)],
        },
        {"items": "data", "type": "Vehicle", "paging": {"next": "links.next"}},
        ("v2", {"current_speed": 2}),
    ),
    "hal": (
        {"_links": {"next": {"href": "/things?page=2"}}, "_embedded": {"chargers": ROWS}},
        {"items": "_embedded.chargers", "type": "Charger", "paging": {"next": "_links.next.href"}},
        ("1", {"free": 1}),
    ),
    "ogc features": (
        {
            "features": two(lambda n: {"type": "Feature", "id": n, "geometry": GEOJSON}),
            "links": [{"rel": "next", "href": "?p=2"}],
        },
        {"paging": {"next": "links[?rel=='next'].href | [0]"}},
        ("1", {"location": PLACE}),
    ),
    "ngsi": (
        two(
            lambda n: {
                "id": f"urn:{n}",
                "type": "WeatherObserved",
                "temperature": {"type": "Number", "value": 20, "metadata": {}},
                "dateObserved": {"type": "DateTime", "value": NOON},
                "location": {"type": "geo:json", "value": GEOJSON},
            }
        ),
        {"type": "WeatherObserved", "observed_at": "dateObserved.value"},
        ("urn:1", {"temperature": 20, "location": PLACE}),
    ),
    "gbfs 2": (
        {
            "last_updated": NOON_S,
            "ttl": 30,
            "data": {
                "stations": two(
                    lambda n: {
                        "station_id": f"00{n}",
                        "is_renting": 1,
                        "num_docks_disabled": 0,
                        "last_reported": NOON_S,
                        "vehicle_types_available": two(lambda k: {"vehicle_type_id": k, "count": 1}),
                    }
                )
            },
        },
        {"items": "data.stations", "published_at": "last_updated", "observed_at": "last_reported"},
        ("001", {"is_renting": True, "num_docks_disabled": 0, "last_reported": NOON}),
    ),
    "gbfs 3": (
        {
            "last_updated": NOON,
            "data": {
                "stations": [{"station_id": "a", "name": [{"text": "Mill", "language": "en"}], **PLACE}]
            },
        },
        {"items": "data.stations", "published_at": "last_updated"},
        ("a", {"name": "Mill", "location": PLACE}),
    ),
    "keyed by id": (
        {"lots": {"a`1": {"free": 1}, "b.2": {"free": 1}}},
        {"keyed": True},
        ("a`1", {"free": 1}),
    ),
    "keyed, with ids inside": (
        {str(row["id"]): row for row in ROWS},
        {"items": "@", "keyed": True},
        ("2", {"free": 2}),
    ),
    "lists within lists": (
        {
            "countries": [
                {
                    "name": "X",
                    "cities": two(
                        lambda n: {
                            "uid": n,
                            "places": [{"uid": n * 100 + k, "bikes": k, **PLACE} for k in range(30)],
                        }
                    ),
                }
            ]
        },
        {"items": "countries[].cities[]", "unnest": "places", "id": "uid"},
        ("203", {"bikes": 3}),
    ),
    "rows as lists": (
        {"time": NOON_S, "states": [["4b1", 3.5], ["4b2", 3.5]]},
        {"id": "[0]"},
        ("4b1", {"column_1": 3.5}),
    ),
    "two-part id": (
        [{"line": line, "stop": stop, "wait": 1} for line in "AB" for stop in "xy"],
        {},
        ("B/x", {"wait": 1}),
    ),
    "cursor": (
        {"items": ROWS, "nextPageToken": "abc"},
        {"paging": {"cursor": "nextPageToken", "parameter": "pageToken"}},
        ("1", {"free": 1}),
    ),
    "one entity with a list in it": (
        {
            "coord": PLACE,
            "weather": [{"id": 800, "main": "Clear"}],
            "main": {"temp": 21, "humidity": 40},
            "dt": NOON_S,
            "id": 77,
        },
        {"entity": "77", "observed_at": "dt", "items": None},
        ("77", {"main_temp": 21, "location": PLACE}),
    ),
    "current readings": (
        {
            "latitude": 48.25,
            "longitude": 11.5,
            "timezone": "Europe/Berlin",
            "current": {"time": "2024-05-01T14:00", "rain": 0},
            "hourly": two(lambda n: {"dt": n, "rain": n}),
        },
        {"entity": "things", "observed_at": "current.time", "timezone": "Europe/Berlin"},
        ("things", {"time": NOON, "rain": 0, "location": PLACE}),
    ),
}
