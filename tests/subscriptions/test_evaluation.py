import sqlite3
from contextlib import closing

from acoca.domain.errors import Unavailable
from acoca.subscriptions.model import next_tick_at, pause_s
from tests.support.feeds import Reply
from tests.support.rig import until

LOW = "push (p.free) when p.free < 10 define entity p is from Park"
TIDE = "push (t.level) when t.level > 0 define entity t is from Tide"
PRICE, PENALTY = ("ann", "half", True, 3_000_000), ("ann", "half", False, 7_000_000)


async def test_only_news_is_notified_and_billed(world, gateway):
    listener = await gateway.listen(await gateway.subscribe(LOW))
    await listener.first(1)
    for free in (5, 6, 20, 21, 6, 6, 7):
        await world.refresh(free, gateway)
    events = await listener.first(4)
    assert [(n, answer["results"]["p"][0]["free"]) for n, answer in events] == [
        (1, 5),
        (2, 6),
        (3, 6),
        (4, 7),
    ]
    assert gateway.charges == [PRICE] * 4
    assert len(world.feeds.calls["park"]) == 8  # its own first, and the other query's seven


async def test_a_condition_on_an_incomplete_list_can_turn_false_and_true_again(world, gateway):
    def give(free):
        world.feeds.routes["lots"] = {"rows": [{"id": "a", "free": free}], "total_count": 9}

    give(5)
    text = "push (l.free) when l.free < 10 define entity l is from Lot"
    listener = await gateway.listen(await gateway.subscribe(text))
    await listener.first(1)
    give(20)
    await until(lambda: not gateway.samples[-1].triggered)
    give(5)
    assert [answer["meta"]["status"] for _, answer in await listener.first(2)] == ["partial"] * 2


async def test_with_no_other_traffic_it_asks_again_as_values_age(world, gateway):
    listener = await gateway.listen(await gateway.subscribe(TIDE))
    await until(lambda: len(world.feeds.calls["tide"]) >= 3)
    world.feeds.routes["tide"] = {"level": 2}
    assert [answer["results"]["t"][0]["level"] for _, answer in await listener.first(2)] == [1, 2]
    assert gateway.charges == [PRICE] * 2


async def test_every_repeats_an_unchanged_answer_and_a_stale_one_pays_the_penalty(world, gateway):
    text = "push (p.free) when p.free < 10 every 20ms define entity p is from Park"
    listener = await gateway.listen(await gateway.subscribe(text))
    assert [sequence for sequence, _ in await listener.first(3)] == [1, 2, 3]
    assert len(world.feeds.calls["park"]) == 1
    world.feeds.routes["park"] = Reply(500)
    world.rig.clock.skipped_s += 60
    await until(lambda: listener.events[-1][1]["meta"]["status"] == "stale")
    billed = [PRICE if answer["meta"]["valid"] else PENALTY for _, answer in listener.events]
    assert (gateway.charges[: len(billed)], billed[-1]) == (billed, PENALTY)


async def test_a_failing_provider_shows_is_not_billed_and_is_recovered_from(world, gateway):
    world.feeds.routes["park"] = Reply(500)
    created = await gateway.subscribe(LOW)
    view = await gateway.shown(created, lambda view: view["reason"])
    assert (view["status"], gateway.charges) == ("active", [])
    assert "No provider of Park answered" in view["reason"]
    world.feeds.routes["park"] = {"free": 1}
    world.rig.clock.skipped_s += 600
    await gateway.shown(created, lambda view: view["notifications"] == 1 and not view["reason"])


async def test_it_is_suspended_while_its_consumer_sla_or_type_is_gone(world, gateway):
    created, config = await gateway.subscribe(LOW), world.rig.config.current
    await gateway.shown(created, lambda view: view["notifications"])
    ann = config.consumers["ann"].model_copy(update={"slas": ("strict",)})
    for change, cause in (
        ({"consumers": {"bob": config.consumers["bob"]}}, "'ann' no longer exists"),
        ({"consumers": {"ann": ann}}, "SLA 'half'"),
        ({"providers": {"tide": config.providers["tide"]}}, "Park"),
    ):
        world.configure(**change)
        assert cause in (await gateway.shown(created, lambda view: view["status"] == "suspended"))["reason"]
        world.rig.config.replace(config)
        await gateway.shown(created, lambda view: view["status"] == "active")
    assert gateway.charges == [PRICE]


async def test_nothing_is_sent_that_the_journal_has_not_taken(gateway):
    gateway.journal_error = Unavailable("The journal is full.")
    created = await gateway.subscribe(LOW)
    view = await gateway.shown(created, lambda view: view["reason"])
    assert (view["reason"], view["notifications"]) == ("The journal is full.", 0)
    gateway.journal_error = None
    await gateway.shown(created, lambda view: view["notifications"] == 1)
    assert gateway.charges == [PRICE]


async def test_it_resumes_when_the_records_are_back_and_bills_once(world, gateway):
    listener = await gateway.listen(await gateway.subscribe(LOW))
    await listener.first(1)
    with closing(sqlite3.connect(world.data_dir / "records.sqlite", isolation_level=None)) as db:
        db.execute("ALTER TABLE notifications RENAME TO away")
        await world.refresh(6, gateway)
        assert (await gateway.call("GET")).status_code == 503
        db.execute("ALTER TABLE away RENAME TO notifications")
    assert (await listener.first(2))[1][1]["results"]["p"][0]["free"] == 6
    assert gateway.charges == [PRICE] * 2


def test_pauses_double_up_to_a_minute():
    assert [pause_s(failures) for failures in (1, 2, 3, 8, 10**6)] == [0.5, 1, 2, 60, 60]


def test_ticks_neither_drift_nor_catch_up():
    assert [next_tick_at(100, 10, now) for now in (99.9, 100.3, 135)] == [110, 110, 140]
