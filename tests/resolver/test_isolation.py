import asyncio
import gzip
import json

import pytest
from msgspec import structs

from acoca.domain.errors import Unavailable
from acoca.resolver import fair_slots, reply_memory
from acoca.resolver.rejections import REMEMBERED_S, SUSPICIOUS_ROUNDS
from acoca.resolver.reply_memory import ReplyLease, ReplyMemory
from tests.support.feeds import Gate, Reply
from tests.support.resolver import many, settle, template
from tests.support.rig import until

UP = {"free": 1}
MIB = 2**20


def ask(rig, consumer, value):
    request = structs.replace(rig.fetch_request("a", bound=(value,)), consumer=consumer)
    return asyncio.create_task(rig.resolver.resolve(request))


def serve(rig, bad, **more):
    rig.feeds.routes["a"] = lambda call: bad if "bad" in call.path else UP
    rig.configure(a=template("/a/{n}", **more))


async def state(rig):
    return (await rig.resolver.health())[0].state


@pytest.mark.parametrize("status", [400, 414, 422])
async def test_a_rejected_value_is_remembered_briefly_and_fails_no_provider(rig, feeds, status):
    serve(rig, Reply(status))
    for _ in range(2):
        assert all([(await rig.failure("a", f"bad{n}")).rejected for n in range(6)])
    assert (feeds.total_calls, await state(rig)) == (6, "healthy")
    await rig.snapshot("a", "good")
    feeds.routes["a"] = UP
    rig.now += REMEMBERED_S
    await rig.snapshot("a", "bad0")


async def test_rejecting_a_good_value_is_the_providers_fault_until_another_succeeds(rig, feeds):
    serve(rig, Reply(400))
    await rig.snapshot("a", "good")
    feeds.routes["a"] = Reply(400)
    assert not any([(await rig.failure("a", value)).rejected for value in ("good", "new")])
    assert await state(rig) == "failing"
    feeds.routes["a"] = lambda call: Reply(400) if "good" in call.path else UP
    await rig.snapshot("a", "other")
    assert (await rig.failure("a", "good")).rejected


async def test_a_provider_that_never_accepts_a_value_is_failing(rig):
    serve(rig, Reply(400))
    rejected = [(await rig.failure("a", f"bad{n}")).rejected for n in range(SUSPICIOUS_ROUNDS + 1)]
    assert (rejected, await state(rig)) == ([True] * SUSPICIOUS_ROUNDS + [False], "failing")


@pytest.mark.parametrize("rejects_all", [False, True])
async def test_many_rejections_are_checked_with_one_call_for_a_good_value(rig, feeds, rejects_all):
    serve(rig, Reply(400))
    await rig.snapshot("a", "good")
    if rejects_all:
        feeds.routes["a"] = Reply(400)
    for n in range(3 * SUSPICIOUS_ROUNDS):
        last = await rig.failure("a", f"bad{n}")
    assert sum("good" in call.path for call in feeds.calls["a"]) == 2
    assert (last.rejected, await state(rig) == "healthy") == (not rejects_all, not rejects_all)


async def test_values_that_make_it_fail_block_only_their_askers_new_values(rig):
    serve(rig, Reply(500))
    for n in range(10):
        last = await ask(rig, "noisy", f"bad{n}")
    assert "backing off" in last.failures[0].reason
    assert (await ask(rig, "quiet", "new")).snapshot


async def test_a_shared_batch_that_fails_is_repeated_for_each_consumer(rig, feeds):
    feeds.routes["a"] = lambda call: (
        Reply(500) if "bad" in call.query["ids"] else {"rows": [{"id": "good", "free": 1}]}
    )
    rig.configure(a=many(url="/a?ids={code}", parameters={"code": {"batch": 2}}))
    bad, good = await asyncio.gather(ask(rig, "noisy", "bad"), ask(rig, "quiet", "good"))
    assert (bad.snapshot, good.snapshot.ids, feeds.total_calls) == (None, ["good"], 3)


async def test_a_full_queue_neither_refuses_nor_delays_another_consumer(rig, monkeypatch):
    monkeypatch.setattr(fair_slots, "MAX_CONCURRENT", 4)
    monkeypatch.setattr(fair_slots, "MAX_WAITING", 4)
    gate = Gate(UP)
    rig.feeds.routes.update({f"bad{n}": gate for n in range(9)}, good=UP)
    rig.configure(a=template("/{n}"))
    *held, refused = [ask(rig, "noisy", f"bad{n}") for n in range(9)]
    assert "too many" in (await refused).failures[0].reason
    assert (await ask(rig, "quiet", "good")).snapshot
    for count in (4, 8):
        await gate.holding(count)
        gate.release()
    assert all(each.snapshot for each in await asyncio.gather(*held))


async def test_large_replies_take_turns_and_all_arrive(rig, feeds):
    body = gzip.compress(json.dumps({"photo": "a" * (MIB - 100), "free": 1}).encode())
    feeds.routes["a"] = Reply(200, body)
    rig.configure(limits={"reply_size": "1MiB"}, a=template("/a/{n}"))
    found = await asyncio.gather(*(ask(rig, f"c{n % 5}", str(n)) for n in range(30)))
    assert all(each.snapshot.ids for each in found)


async def test_a_wait_for_memory_is_not_the_providers_time_out(rig, feeds, monkeypatch):
    monkeypatch.setattr(reply_memory, "MAX_WAIT_S", 1.0)
    monkeypatch.setattr(ReplyMemory, "_fits", lambda *_: False)
    feeds.routes["a"] = {"photo": "a" * MIB, "free": 1}
    rig.configure(a=template("/a/{n}", timeout="500ms"))
    with pytest.raises(Unavailable, match="large replies"):
        await ask(rig, "c", "1")
    assert await state(rig) == "healthy"


async def test_a_consumer_waits_at_its_share_and_all_wait_at_the_total():
    memory = ReplyMemory(lambda: 8 * MIB)
    leases = [ReplyLease(memory, consumer) for consumer in "aabc"]
    growing = [asyncio.create_task(lease.grow_to(7 * MIB)) for lease in leases]
    await settle()
    assert [task.done() for task in growing] == [True, False, True, False]
    leases[0].release()
    leases[2].release()
    await until(lambda: all(task.done() for task in growing))
