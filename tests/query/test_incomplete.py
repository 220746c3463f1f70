import pytest

PULL = "pull (p.temp) define entity p is from Park"
LIST = {"type": "Park", "items": "rows", "id": "id", "attributes": {"temp": {"lifetime": "1m"}}}


async def ask_twice(rig, text):
    """The miss, and then the hit, which must say the same."""
    miss, _ = await rig.ask(text)
    rig.clock.now += 1
    hit, results = await rig.ask(text)
    assert (hit.cache, hit.status, hit.warnings) == ("hit", miss.status, miss.warnings)
    return hit, [row["id"] for row in results["p"]]


async def test_a_part_of_a_list_is_partial(feeds, start):
    feeds.routes["p"] = {"rows": [{"id": "a", "temp": 1}], "total": 40}
    answer, ids = await ask_twice(await start({"p": {**LIST, "url": "/p"}}), PULL)
    assert (answer.status, ids) == ("partial", ["a"])
    assert "40 items" in answer.warnings[0].reason


@pytest.mark.parametrize(
    ("settings", "cities", "status", "warned", "expected"),
    [
        ({}, "'oslo', 'rome'", "partial", [("noon",)], ["noon"]),
        ({}, "'oslo', 'riga'", "fresh", [("noon",)], ["noon"]),
        ({}, "'oslo'", "fresh", [], ["noon"]),
        ({"in_id": True}, "'oslo', 'rome'", "fresh", [], ["oslo/noon", "rome/noon"]),
        ({"in_id": False}, "'oslo', 'rome'", "fresh", [], ["noon"]),
    ],
)
async def test_one_id_under_two_bound_values(feeds, start, settings, cities, status, warned, expected):
    feeds.routes["p"] = lambda call: {"rows": [{"id": "noon", "temp": 20 if "rome" in call.path else -5}]}
    rig = await start({"p": {**LIST, "url": "/p/{city}", "parameters": {"city": settings}}})
    answer, ids = await ask_twice(rig, f"{PULL} where p.city in ({cities})")
    assert (answer.status, [warning.entities for warning in answer.warnings], ids) == (
        status,
        warned,
        expected,
    )
