"""The bound on all baselines together. A car park's id and one attribute take 9 bytes."""

from pathlib import Path

import pytest

from acoca.domain.errors import TooManyRequests
from acoca.sim.documents import DictDocuments
from acoca.subscriptions import baseline_space
from acoca.subscriptions.baseline_space import STEP_BYTES, BaselineSpace
from acoca.subscriptions.store import SubscriptionStore

FREE = {"attrs": ["free"]}
FULL = "All subscriptions together watch too many values"


@pytest.fixture
def room_for_four_parks(monkeypatch):
    monkeypatch.setattr(baseline_space, "STEP_BYTES", 9)
    monkeypatch.setattr(baseline_space, "MAX_TOTAL_BYTES", 36)


@pytest.mark.slow
async def test_another_gateway_refuses_more_and_an_inactive_one_still_counts(
    broker, world, room_for_four_parks
):
    await broker.subscribe(FREE, key="bob-key")
    await broker.subscribe(FREE)
    broker.gateway = await world.gateway()
    before = await broker.shown()
    for method, path, sent in (
        ("POST", "", broker.body(FREE)),
        ("PATCH", f"/{broker.id}", {"subject": broker.body({"attrs": ["free", "open"]})["subject"]}),
    ):
        reply = await broker.call(method, path, json=sent)
        assert reply.status_code == 429 and FULL in reply.json()["description"]
    assert await broker.shown() == before
    await broker.update(status="inactive")
    assert (await broker.call("POST", json=broker.body(FREE))).status_code == 429


@pytest.mark.slow
async def test_one_that_outgrows_it_fails_and_notifies_once_there_is_room(broker, world, room_for_four_parks):
    other = await broker.subscribe(FREE, [{"id": name, "type": "Park"} for name in "ab"], key="bob-key")
    await broker.subscribe(FREE)
    broker.age(c={"free": 9})
    world.limit()
    failed = await broker.shown(lambda view: view["status"] == "failed")
    assert FULL in failed["notification"]["lastFailureReason"]
    assert broker.gateway.charges == []
    assert (await broker.call("DELETE", f"/{other}", key="bob-key")).status_code == 204
    await broker.change()
    assert await broker.values(1) == [("c", 9)]
    await broker.shown(lambda view: view["status"] == "active")


@pytest.mark.slow
async def test_an_update_of_one_that_is_deleted_meanwhile_keeps_no_room(broker, room_for_four_parks):
    await broker.subscribe(FREE, status="inactive")
    sample = broker.gateway.sample

    async def after_deleting(question):
        await broker.call("DELETE", f"/{broker.id}")
        return await sample(question)

    broker.gateway.sample = after_deleting
    assert (await broker.call("PATCH", f"/{broker.id}", json={"status": "active"})).status_code == 404
    assert not await BaselineSpace(broker.gateway.records.documents).holders()


async def test_sizes_stored_in_format_1_count_until_they_are_released():
    """The specimen has all of the space, for a subscription that is gone."""
    documents, gone = DictDocuments(), "sub_0123456789abcdef01234567"
    specimen = Path(__file__).parents[2] / "compatibility/baseline-sizes-format-1.json"
    await documents.swap("subscription-baseline-sizes", "all", None, specimen.read_bytes())
    space = BaselineSpace(documents)
    await space.reserve("small", STEP_BYTES - 1)
    await space.reserve(gone, 0, may_shrink=False)
    with pytest.raises(TooManyRequests, match=FULL):
        await space.reserve("large", STEP_BYTES)
    assert await SubscriptionStore(documents, None).leftovers() == {gone}
    await space.release(gone)
    await space.reserve("large", STEP_BYTES)
    assert await space.holders() == {"large"}
