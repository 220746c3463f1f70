import pytest

from acoca.domain.errors import BadRequest
from tests.support.feeds import Reply

PULL = "pull (p.speed) define entity p is from Car where p.vin in [{}]"
CARS = {"type": "Car", "url": "/car/{vin}", "attributes": {"speed": {"lifetime": "10s"}}}


@pytest.fixture
async def rig(feeds, start):
    feeds.routes["car"] = lambda call: Reply(400) if "typo" in call.path else {"speed": 1}
    return await start({"car": CARS})


async def test_only_rejected_values_are_the_askers_mistake(rig):
    with pytest.raises(BadRequest, match="HTTP 400 for 'typo'"):
        await rig.ask(PULL.format("'typo'"))


async def test_a_rejected_value_among_good_ones_is_left_out_with_a_warning(rig):
    answer, results = await rig.ask(PULL.format("'good', 'typo'"))
    assert (answer.status, [row["id"] for row in results["p"]]) == ("fresh", ["good"])
    assert [warning.entities for warning in answer.warnings] == [("typo",)]


async def test_a_good_value_that_comes_to_be_rejected_is_served_stale(rig, feeds):
    await rig.ask(PULL.format("'good'"))
    feeds.routes["car"] = Reply(400)
    rig.clock.now += 11
    assert (await rig.ask(PULL.format("'good'")))[0].status == "stale"
