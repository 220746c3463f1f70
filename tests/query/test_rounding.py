import pytest

from acoca.config import Provider
from acoca.config.rounding import rounded_bound
from acoca.domain.errors import QueryError
from acoca.interfaces.query import QueryRequest

WEATHER = {
    "type": "Weather",
    "url": "/sky?lat={lat}&lon={lon}",
    "cost": 1,
    "parameters": {"lat": {"round": 2}, "lon": {"round": 2}},
    "attributes": {"temp": {"lifetime": "10m"}},
}
CARS = {"type": "Car", "items": "rows", "id": "id", "attributes": {"at": {"lifetime": "1m", "type": "point"}}}
CARS["attributes"] |= {axis: {"path": f"at.{axis}", "lifetime": "1m"} for axis in ("lat", "lon")}
PULL = "pull (w.temp) define entity w is from Weather where"


def paths(feeds):
    return [call.path for call in feeds.calls["sky"]]


def ids(results):
    return [row["id"] for row in results["w"]]


@pytest.mark.parametrize(
    ("asked", "sent"),
    [
        ("51.5085", "51.51"),
        ("1.005", "1.01"),
        ("-1.005", "-1.01"),
        ("51.50", "51.5"),
        ("99.999", "100"),
        ("+07", "7"),
        ("-0.001", "0"),
        ("-0.0", "0"),
        ("1e-05", "0"),
        ("1e3", "1000"),
        ("51.5085,-0.1257", "51.51,-0.13"),
        *((text, text) for text in ("oslo", "", "nan", "1e999999", "1_0.123")),
    ],
)
def test_a_number_has_one_rounded_spelling(asked, sent):
    provider = Provider.model_validate({**WEATHER, "url": "http://sky.invalid/{lat}/{lon}"})
    assert rounded_bound(provider, (asked, "0")) == (sent, "0")


async def test_each_asked_value_gets_its_row_from_one_call(feeds, start):
    feeds.routes["sky"] = {"temp": 9}
    rig = await start({"sky": WEATHER})
    for cache in ("miss", "hit", "hit"):
        answer, results = await rig.ask(f"{PULL} w.lat in (51.5085, '51.5110', 51.51) and w.lon = -0.1257")
        assert ids(results) == ["51.5085/-0.1257", "51.51/-0.1257", "51.5110/-0.1257"]
        assert (answer.cache, answer.uncached_cost_micros) == (cache, 1_000_000)
    for lat in (51.507, 51.512):
        assert ids((await rig.ask(f"{PULL} w.lat = {lat} and w.lon = -0.13"))[1]) == [f"{lat}/-0.13"]
    assert paths(feeds) == ["/sky?lat=51.51&lon=-0.13"]


async def test_an_echo_of_the_rounded_value_does_not_lose_the_row(feeds, start):
    feeds.routes["sky"] = {"temp": 9, "lat": 51.5}
    attributes = {**WEATHER["attributes"], "lat": {"type": "number", "lifetime": "static"}}
    rig = await start({"sky": {**WEATHER, "attributes": attributes}})
    _, results = await rig.ask(
        "pull (w.lat) define entity w is from Weather where w.lat = 51.5085 and w.lon = 1"
    )
    assert results["w"] == [{"id": "51.5085/1", "lat": 51.5085}]


async def test_a_stale_fallback_is_flagged_under_the_asked_id(feeds, start):
    feeds.routes["sky"] = {"temp": 9}
    rig = await start({"sky": WEATHER})
    await rig.ask(f"{PULL} w.lat = 1.001 and w.lon = 2")
    rig.clock.now += 310
    answer, results = await rig.ask(f"{PULL} w.lat = 1.002 and w.lon = 2", "eager")
    assert (answer.status, ids(results), answer.warnings[0].entities) == ("stale", ["1.002/2"], ("1.002/2",))


async def test_explain_names_the_shared_source_once(start):
    rig = await start({"sky": WEATHER})
    text = f"{PULL} w.lat in (1.001, 1.002) and w.lon = 2"
    (step,) = await rig.query.explain(QueryRequest(text, b"", "half", rig.clock()))
    assert [read.source.bound for read in step.reads] == [("1", "2")]


@pytest.mark.parametrize("point", ["c", "c.at"])
async def test_a_join_binds_pairs(feeds, start, point):
    cars = [
        {"id": n, "at": {"lat": 50 + n // 2 + n / 10_000, "lon": 8 + n // 2 + n / 10_000}} for n in range(30)
    ]
    feeds.routes.update(sky={"temp": 9}, cars={"rows": [*cars, {"id": "lost"}]})
    rig = await start({"sky": WEATHER, "cars": CARS})
    _, results = await rig.ask(f"{PULL} w.lat = {point}.lat and w.lon = {point}.lon, entity c is from Car")
    assert len(ids(results)) == 30
    assert sorted(paths(feeds)) == sorted(f"/sky?lat={50 + n}&lon={8 + n}" for n in range(15))


async def test_the_branches_of_an_or_are_pairs_and_count_as_such(feeds, start):
    feeds.routes["sky"] = {"temp": 9}
    rig = await start({"sky": WEATHER}, limits={"bound_values": 3})
    places = " or ".join(f"(w.lat = {n} and w.lon = {n + 5})" for n in (1, 2, 3))
    assert ids((await rig.ask(f"{PULL} {places}"))[1]) == ["1/6", "2/7", "3/8"]
    with pytest.raises(QueryError, match="binds 4 combinations"):
        await rig.ask(f"{PULL} {places} or (w.lat = 1 and w.lon = 7)")


async def test_a_list_has_its_rows_for_each_asked_value_or_warns(feeds, start):
    feeds.routes["sky"] = {"rows": [{"id": "noon", "temp": 9}]}
    hourly = {**WEATHER, "items": "rows", "id": "id"}
    query = f"{PULL} w.lat in (1.001, 1.002) and w.lon = 2"
    apart = await start({"sky": {**hourly, "parameters": {"lat": {"round": 2, "in_id": True}}}})
    merged = await start({"sky": hourly})
    for _ in range(2):
        answer, results = await apart.ask(query)
        assert (ids(results), answer.warnings) == (["1.001/noon", "1.002/noon"], ())
        answer, results = await merged.ask(query)
        assert ids(results) == ["noon"]
        assert "in_id" in answer.warnings[0].reason
