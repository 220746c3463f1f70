"""Times in parts or without a zone, the choice of an id, and paging that needs more than a parameter."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from acoca.config import Limits
from acoca.diagnostics.probe_run import FurtherCalls
from acoca.diagnostics.provider_call import CallCounter, retrieve
from acoca.probe.access_secrets import without_access_secrets
from tests.probe.test_draft import Drafted, StaticFile
from tests.probe.test_kinds import EARLIER, Replies, entry_from
from tests.support.api_shapes import NOON, NOON_S, ROWS, URL

UTRECHT = {"lat": 52.09, "lon": 5.12}
VIGO = {"lat": 42.24, "lon": -8.72}  # in Spain, and nearer to Lisbon than to Madrid


async def served(item, **options):
    """The draft for a list of one item, and the snapshot that a platform makes with it."""
    document = [{"id": 1, **item}]
    drafted = await Drafted.of(document, **options)
    return drafted, await retrieve(drafted.provider, StaticFile(document, None), Limits(), CallCounter())


@pytest.mark.parametrize(
    "item",
    [
        {"DateObserved": "2024-05-01", "HourObserved": 14},
        {"datum": "01.05.2024", "uhrzeit": "14:00"},
        {"sample_date": "2024-05-01", "sample_time": "1400"},
        {"time_utc": "2024-05-01T12:00"},
        {"time_utc": "20240501120000"},
        {"date_utc": "2024-05-01", "time_utc": "12:00:00"},
        {"air": {"ts": "2024-05-01T13:00:00Z"}, "rain": {"ts": NOON}},
        {"last_updt": NOON},
        {"static_updated": EARLIER, "live_updated": NOON},
        {"updated": "2024-05-01 2:00 pm"},
        {"peak_hour": EARLIER, "run": NOON},
        {"now": {"ts": NOON}, "previous": {"ts": EARLIER}},
    ],
)
async def test_when_a_reading_was_made(item):
    _, snapshot = await served(item, timezone="Europe/Berlin")
    assert (list(snapshot.row_times), snapshot.warnings) == ([NOON_S], ())


@pytest.mark.parametrize(
    "item",
    [
        {"time": "2024-05-01T14:00", **UTRECHT},
        {"measured": "2024-05-01T14:00", "sent": "2024-05-01T14:02+02:00"},
    ],
)
async def test_an_inferred_zone_is_marked_unsure(item):
    drafted, snapshot = await served(item)
    assert list(snapshot.row_times) == [NOON_S]
    assert "Unsure of timezone" in "".join(drafted.report)


async def test_a_time_that_repeats_an_epoch_is_utc_wherever_the_entity_is():
    drafted, _ = await served({"time": NOON_S, "written": "2024-05-01 12:00:00", **UTRECHT})
    assert drafted.rows["1"]["written"] == NOON


async def test_near_a_border_only_the_present_time_settles_the_zone():
    old, _ = await served({"time": "2024-05-01T14:03", **VIGO})
    now = datetime.now(ZoneInfo("Europe/Madrid")).replace(tzinfo=None).isoformat()
    recent, _ = await served({"time": now, **VIGO})
    assert (old.provider.timezone, recent.provider.timezone) == (None, "Europe/Madrid")


CHICAGO = {"lat": 41.88, "lon": -87.63}
AT_NOON = {"date": "Wed, 01 May 2024 12:00:00 GMT"}


@pytest.mark.parametrize(
    ("clock", "item", "in_force", "offered"),
    [
        ("13:55", VIGO, "Europe/Madrid", None),
        ("11:55", CHICAGO, "UTC", None),
        ("11:55", {"timezone": "America/Chicago", **CHICAGO}, "UTC", None),
        ("11:55", UTRECHT, None, "UTC"),  # or two hours old, by the local clock
        ("06:55", CHICAGO, None, "America/"),  # or five hours old, in UTC
        ("02:00", CHICAGO, None, ""),
    ],
)
async def test_a_guessed_zone_never_makes_a_reading_newer(clock, item, in_force, offered):
    drafted, _ = await served({"time": f"2024-05-01T{clock}", **item}, reply_headers=AT_NOON)
    assert drafted.provider.timezone == in_force
    assert offered is None or f"# timezone: {offered}" in drafted.text


async def test_a_stated_zone_may_be_the_place_and_not_the_clock():
    drafted, _ = await served({"ts": NOON_S, "ob_time": "2024-05-01 12:00", "timezone": "Asia/Tokyo"})
    assert drafted.rows["1"]["ob_time"] == NOON


@pytest.mark.parametrize("name", ["secsSinceFix", "age_s", "minutes_ago", "dataAge"])
async def test_an_age_in_place_of_a_time_is_marked_unsure(name):
    drafted, _ = await served({name: 40, "average": 3})
    assert f"Unsure of observed_at: `{name}` looks like" in "".join(drafted.report)


async def test_a_time_with_no_known_zone_is_not_served_as_fresh():
    _, snapshot = await served({"time": "2024-05-01T14:00"})
    assert snapshot.row_times[0] < NOON_S
    assert "timezone" in "".join(snapshot.warnings)


@pytest.mark.parametrize(
    ("document", "ids"),
    [
        ({"buses": [{"TypeID": f"t{n}", "BusNo": n} for n in (7, 8)]}, ["7", "8"]),
        ({"trams": [{"StopID": f"s{n}", "TramNo": n} for n in (7, 8)]}, ["7", "8"]),
        ([{"width": f"0.{n}", "lat": 48.5, "lon": n + 0.5} for n in (7, 8)], ["48.5,7.5", "48.5,8.5"]),
        (
            [{"hour": at, "area": area} for at in (EARLIER, NOON) for area in "AB"],
            [f"{area}/{at}" for area in "AB" for at in (EARLIER, NOON)],
        ),
        ([{"load": 1.5, "updated": NOON, "country_code": "NL"}], ["only"]),
        (b'<feed><by>x</by><state><lotReference id="7"/><free>2</free></state></feed>', ["7"]),
        ({"air": {f"gas{it}": 1.5 for it in "ABCDEFGHI"}, "masts": [{"id": 1}, {"id": 2}]}, ["things"]),
        ([{"name": f"N{n}", "gaugecode": f"{n}"} for n in (7, 8)], ["7", "8"]),
        ([{"street": f"S{n}", "IDPUMP": f"{n}"} for n in (7, 8)], ["7", "8"]),
        ({"chip_id": 7, "readings": [{"type": it, "value": 2} for it in ("pm1", "no2", "o3")]}, ["things"]),
        (b"<ArrayOfBus><Bus><id>7</id><late>2</late></Bus></ArrayOfBus>", ["7"]),
        (b'<reply><data count="1"><gauge><id>7</id><cm>2</cm></gauge></data></reply>', ["7"]),
        (
            [
                {
                    "id": n,
                    "km": 1.5,
                    "series": [{"name": it, "latest": {"time": NOON, "v": 2}} for it in "QW"],
                }
                for n in (7, 8)
            ],
            ["7/Q", "7/W", "8/Q", "8/W"],
        ),
    ],
)
async def test_ids(document, ids):
    assert list((await Drafted.of(document)).rows) == ids


async def test_a_time_that_few_items_have_beats_the_time_of_the_call():
    items = [{"id": 1, "as_surveyed": "2020-01-01T00:00:00Z", "as_counted": EARLIER}, {"id": 2}, {"id": 3}]
    document = {"timestamp": NOON, "items": items}
    drafted = await Drafted.of(document)
    snapshot = await retrieve(drafted.provider, StaticFile(document, None), Limits(), CallCounter())
    assert list(snapshot.row_times) == [NOON_S - 3600, NOON_S, NOON_S]
    assert "Unsure of observed_at" in "".join(drafted.report)


async def test_a_list_of_kinds_becomes_attributes():
    bays = [{"Kind": "car", "free": 3}, {"Kind": "van", "free": 1}]
    drafted = await Drafted.of([{"id": 1, "height": 2.1, "bays": bays}])
    assert drafted.rows == {"1": {"height": 2.1, "car_free": 3, "van_free": 1}}


async def test_the_parts_of_one_item_are_not_attributes_of_all():
    drafted = await Drafted.of([{"id": n, "free": 2, "bays": {f"bay10{n}": {"size": 4}}} for n in (1, 2)])
    assert drafted.rows["1"] == {"free": 2}


async def test_a_number_with_an_ambiguous_comma_is_marked_unsure():
    assert "Unsure of load: its comma" in "".join((await Drafted.of([{"id": 1, "load": "3,360"}])).report)


async def test_a_csv_with_no_header_is_marked_unsure():
    drafted = await Drafted.of(b"a,10,0.5\nb,11,0.6\nc,12,0.7\n")
    assert "# csv: {header: [column_1, column_2, column_3]}" in drafted.text


async def test_an_element_that_only_some_items_repeat_is_left_out():
    deck = "<deck><bays>2</bays></deck>"
    lots = "".join(f"<lot><id>{n}</id><free>3</free>{deck * n}</lot>" for n in (1, 2))
    assert (await Drafted.of(f"<lots>{lots}</lots>".encode())).rows == {"1": {"free": 3}, "2": {"free": 3}}


async def test_a_list_of_sensors_names_the_cells():
    drafted = await Drafted.of({"sensors": ["id", "pm"], "data": [[7, 1.5], [8, 2.5]]})
    assert drafted.rows == {"7": {"pm": 1.5}, "8": {"pm": 2.5}}


async def test_two_ids_that_are_as_good_are_marked_unsure():
    drafted = await Drafted.of([{"route_id": f"r{n}", "driver_id": f"d{n}"} for n in (1, 2)])
    assert "`driver_id` also tells" in "".join(drafted.report)


async def test_a_datum_in_a_name_does_not_hide_a_coordinate():
    drafted = await Drafted.of([{"id": 1, "Latitude": 52.09, "Longitude (WGS84)": 5.12}])
    assert drafted.rows == {"1": {"location": UTRECHT}}


async def test_a_padded_decimal_is_a_number():
    assert (await Drafted.of([{"id": 1, "rain": "000.8"}])).rows == {"1": {"rain": 0.8}}


async def test_watching_replaces_an_id_that_did_not_hold():
    http = Replies(*([{"id": f"{n}{it}", "free": ord(it), "label": it} for it in "ab"] for n in range(4)))
    entry, _ = await entry_from(http, FurtherCalls(watch_s=0.001))
    assert entry["id"] == "label"


async def test_pages_that_count_from_zero_skip_none():
    http = Replies(*({"number": n, "totalPages": 3, "content": [{"id": n, "free": 2}]} for n in (0, 1)))
    entry, _ = await entry_from(http)
    assert (entry["url"], entry["paging"]) == (f"{URL}?page=0", {"page": "page"})
    assert http.requests[1].url == f"{URL}?page=1"


async def test_a_cursor_goes_into_graphql_variables():
    def page(n):
        info = {"endCursor": f"c{n}", "hasNextPage": True}
        return {"data": {"lots": {"nodes": [{"id": n, "free": 2}], "pageInfo": info}}}

    http = Replies(page(1), page(2))
    body = json.dumps({"query": "query($cursor: String) { lots(after: $cursor) { nodes { id free } } }"})
    entry, _ = await entry_from(http, method="POST", body=body)
    assert entry["paging"]["parameter"] == "variables.cursor"
    assert json.loads(http.requests[1].body)["variables"] == {"cursor": "c1"}


async def test_paging_that_is_left_off_offers_the_first_page_only():
    assert "# first_page_only: true" in (await Drafted.of({"total": 10**6, "rows": ROWS})).text


@pytest.mark.parametrize(
    "access",
    [
        {"auth": {"oauth2": {"client_id": "me", "client_secret": "hunter2"}}},
        {"auth": {"oauth2": {"token_url": "https://id.example/token?key=hunter2"}}},
        {"auth": {"login": {"body": {"pin": "hunter2"}, "token": "data.token"}}},
        {"auth": {"login": {"body": "user=${USER}&password=hunter2"}}},
        {"auth": {"basic": {"user": "hunter2"}}},
        {"auth": {"basic": {"user": "me", "password": "hunter2"}}},
        {"tls": {"cert": "me.pem", "key": "-----BEGIN PRIVATE KEY-----hunter2"}},
        {"proxy": "http://me:hunter2@proxy.example"},
    ],
)
def test_a_secret_that_an_access_file_spells_out_becomes_a_variable(access):
    variables = {}
    written = json.dumps(without_access_secrets(access, variables))
    (name,) = variables
    assert "hunter2" not in written and f"${{{name}}}" in written
