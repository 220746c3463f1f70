"""Each kind of feed that a draft could misread, as a small document."""

import json
import math
import time

import pytest
import yaml

from acoca.diagnostics.probe_run import FurtherCalls, probe
from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import HttpReply
from acoca.probe.draft import ProbeRequest
from tests.probe.test_draft import Drafted
from tests.support.api_shapes import NOON, NOON_S, PLACE, ROWS, URL

EARLIER = "2024-05-01T11:00:00Z"


class Replies:
    """Answers with each document in turn. A number is an HTTP status."""

    def __init__(self, *documents):
        self.requests = []
        self._documents = iter(documents)

    async def send(self, request, on_send):
        self.requests.append(request)
        each = next(self._documents)
        return HttpReply(each) if isinstance(each, int) else HttpReply(200, json.dumps(each).encode())


async def entry_from(http, further=None, **options):
    text, report = await probe(ProbeRequest(URL, **options), http, further)
    return yaml.safe_load(text)["providers"]["things"], "\n".join(report)


@pytest.mark.parametrize(
    ("document", "rows"),
    [
        (b'<lots><lot id="a"><free>3</free></lot></lots>', {"a": {"free": 3}}),
        (b"id;level\na;1,5\nb;2\n", {"a": {"level": 1.5}, "b": {"level": 2}}),
        ({"prices": {"4f0-a1": {"diesel": 1.5}}}, {"4f0-a1": {"diesel": 1.5}}),
        ({"fields": ["id", "pm"], "data": [[7, 1.5], [8, 2.5]]}, {"7": {"pm": 1.5}, "8": {"pm": 2.5}}),
        ([["id", "pm"], ["a", "1.5"]], {"a": {"pm": 1.5}}),
        (
            [{"siteId": n, "counters": [{"key": "C", "free": n}]} for n in (4, 5)],
            {f"{n}/C": {"key": "C", "free": n, "parent_siteId": n} for n in (4, 5)},
        ),
        ([{"id": 1, "sky": [{"main": "Fog"}]}], {"1": {"sky_main": "Fog"}}),
        (
            {"current": {"values": [{"name": "PM1", "value": 1.5}, {"name": "NO2", "value": 2}]}},
            {"things": {"values_PM1": 1.5, "values_NO2": 2}},
        ),
        ([{"obs_id": 901, "park_id": "P1"}], {"P1": {"obs_id": 901}}),
        ({"aqi": 9, "parts": {"co": {"v": 1}, "o3": {"v": 2}}}, {"things": {"aqi": 9, "co_v": 1, "o3_v": 2}}),
        ([{"id": 1, "wind": "N", "pod": "n"}], {"1": {"wind": "N", "pod": "n"}}),
        ([{"id": 1, "house_number": "12", "plz": 79098}], {"1": {"house_number": "12", "plz": "79098"}}),
    ],
)
async def test_rows(document, rows):
    assert (await Drafted.of(document)).rows == rows


async def test_a_projected_point_takes_the_stated_system():
    pytest.importorskip("pyproj")
    feature = {"id": 1, "geometry": {"type": "Point", "coordinates": [500_000, 5_316_300]}}
    crs = {"properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
    drafted = await Drafted.of({"crs": crs, "features": [feature]})
    assert drafted.rows["1"]["location"] == pytest.approx({"lat": 48, "lon": 9}, abs=0.01)


@pytest.mark.parametrize(
    ("item", "path"),
    [
        ({"published": NOON}, "published"),
        ({"Zeitstempel": NOON}, "Zeitstempel"),
        ({"fecha_actualizacion": NOON}, "fecha_actualizacion"),
        ({"time": {"v": NOON_S, "iso": NOON}}, "time.iso"),
        ({"created_at": EARLIER, "status": {"measuredAt": NOON}}, "status.measuredAt"),
        ({"created_at": NOON}, None),
        ({"dateObserved": "2024-05-01", "hourObserved": "12:00 noon"}, None),
        ({"forecast": {"time": NOON}}, None),
        ({"time": int(time.time()) + 7200}, None),
    ],
)
async def test_the_time_of_a_reading(item, path):
    drafted = await Drafted.of({"generated": NOON, "items": [{"id": 1, **item}]})
    assert (drafted.provider.observed_at, drafted.provider.published_at) == (path, "generated")
    assert path or "Times passed over" in drafted.text


async def test_a_time_has_a_format_only_if_one_alone_fits():
    plain = await Drafted.of([{"id": 1, "stand": "01.05.2024 14:00"}], timezone="Europe/Berlin")
    assert (plain.provider.observed_at, plain.rows["1"]["stand"]) == ("stand", NOON)
    either = await Drafted.of([{"id": 1, "time": "01/05/2024 14:00"}], timezone="Europe/Berlin")
    assert either.provider.observed_at is None and "%m/%d/%Y" in either.text


async def test_the_instants_of_a_series_are_ids_and_date_nothing():
    series = [{"time": NOON_S + 3600 * n, "sky": sky} for n, sky in enumerate(["sun", "fog", "rain"])]
    drafted = await Drafted.of({"list": series}, f"{URL}?lat=48.25&lon=11.5")
    assert (drafted.provider.id, drafted.provider.observed_at) == ("time", None)
    assert "{round: 2, in_id: true}" in "".join(drafted.report)


async def test_a_lone_latest_reading_is_dated():
    drafted = await Drafted.of({"data": [{"timestamp": NOON, "score": 8}]})
    assert drafted.provider.observed_at == "timestamp"


async def test_a_time_as_dotnet_writes_it_dates_the_reading():
    drafted = await Drafted.of({"data": [{"updated": f"/Date({int(NOON_S)}000+0200)/", "score": 8}]})
    assert (drafted.provider.observed_at, drafted.provider.timezone) == ("updated", None)


async def test_a_list_of_ids_in_the_url_suggests_a_batch():
    assert "{batch: 10}" in "".join((await Drafted.of(ROWS, f"{URL}?ids=1,2")).report)


async def test_a_list_of_names_alone_is_not_fresh_for_ever():
    assert (await Drafted.of([{"id": 1, "name": "A"}])).provider.lifetime_s("name") == 60


async def test_static_needs_strong_evidence():
    item = {"id": 1, "station_name": "A", "opening_hours": {"open_now": True}, "total": 3, **PLACE}
    drafted = await Drafted.of([{**item, "weather": {"name": "Fog"}, "description": "3 free"}])
    attributes = drafted.provider.attributes
    assert [name for name in attributes if attributes[name].lifetime_s == math.inf] == ["station_name"]


@pytest.mark.parametrize(
    ("document", "success"),
    [
        ({"status": "OK", "rows": ROWS}, 'status == `"OK"`'),
        ({"ok": True, "rows": ROWS}, "ok == `true`"),
        ({"meta": {"code": 200}, "rows": ROWS}, "meta.code == `200`"),
        ({"status": "ok", "level": 3}, None),
    ],
)
async def test_success(document, success):
    assert (await Drafted.of(document)).provider.success == success


async def test_no_draft_is_made_of_an_error():
    with pytest.raises(ProvidersFailed, match="error object"):
        await Drafted.of({"ok": False, "message": "wrong key"})


FIRST_PAGE = {"page": 1, "total": 6, "rows": ROWS}
SECOND_PAGE = {"page": 2, "total": 6, "rows": [{"id": n, "free": n} for n in (3, 4)]}


@pytest.mark.parametrize(
    ("second", "paging"), [(SECOND_PAGE, {"page": "page"}), (FIRST_PAGE, None), (400, None)]
)
async def test_paging_is_kept_only_if_the_second_page_is_new(second, paging):
    http = Replies(FIRST_PAGE, second)
    entry, report = await entry_from(http)
    assert [request.url for request in http.requests] == [URL, f"{URL}?page=2"]
    assert (entry.get("paging"), "Unsure of paging" in report) == (paging, paging is None)


async def test_pages_in_the_body():
    http = Replies(FIRST_PAGE, SECOND_PAGE)
    entry, _ = await entry_from(http, method="POST", body='{"page": 1}')
    assert (entry["paging"], json.loads(http.requests[1].body)) == (
        {"page": "page", "in": "body"},
        {"page": 2},
    )


async def test_watching_says_its_cost_first_and_corrects_the_draft():
    http = Replies(*([{"id": "a", "name": f"N{n}", "free": 1}, {"id": n, "name": "B"}] for n in range(4)))
    said = []
    further = FurtherCalls(watch_s=0.001, announce=lambda line: said.append((len(http.requests), line)))
    entry, report = await entry_from(http, further)
    assert said[0][0] == 1 and "3 more calls" in said[0][1] and len(http.requests) == 4
    assert entry["attributes"]["name"]["lifetime"] == "1m"
    assert "1 of 2 ids held" in report and "Unsure of id" in report
