"""What a message changes, and how a bad one is refused."""

import asyncio

import pytest
from pydantic import ValidationError

from acoca.config import Config
from acoca.domain.errors import BadRequest, Conflict, TooLarge, TooManyRequests, Unavailable
from acoca.domain.purges import ProviderPurges
from acoca.interfaces.history import Series
from acoca.interfaces.ingest import IngestReceipt
from acoca.records.history.factory import open_history, open_recorder
from acoca.resolver.ingest import receiver, writer
from tests.support.ingest import ALL, pushed

TOPIC = {"mqtt": "mqtt://127.0.0.1", "topic": "lots/{zone}/{id}"}


async def test_each_attribute_has_its_own_time(start):
    rig = await start(sensors=pushed("free", "open"))
    await rig.send({"id": "a", "free": 1, "open": True}, {"id": "b", "open": False})
    rig.clock.now += 40
    await rig.send({"id": "a", "free": 2})
    assert await rig.rows() == [
        {"id": "a", "free": 2, "open": True},
        {"id": "b", "free": None, "open": False},
    ]
    free, _ = await rig.ask("pull (p.free) define entity p is from Park")
    assert (free.status, free.cache, round(free.age_s)) == ("fresh", "hit", 0)
    both, _ = await rig.ask(f"{ALL} where p.id = 'a'")
    assert (both.status, round(both.age_s), both.warnings[0].entities) == ("stale", 40, ("a",))
    assert await rig.rows("pull (p.id) define entity p is from Park where age(p.free) < 5s") == [{"id": "a"}]


async def test_a_stale_value_that_keeps_a_row_out_makes_the_answer_stale(start):
    rig = await start(sensors=pushed("free"))
    await rig.send({"id": "a", "free": 0, "at": rig.clock.now - 40}, {"id": "b", "free": 5})
    answer, results = await rig.ask(f"{ALL} where p.free > 0")
    assert (answer.status, results["p"]) == ("stale", [{"id": "b", "free": 5}])


async def test_older_readings_and_duplicates_change_nothing(start):
    rig = await start(sensors=pushed("free", "open"))
    at = rig.clock.now + 20  # a fast clock, which must not make it younger than its arrival
    await rig.send({"id": "a", "free": 2, "at": at})
    rig.clock.now += 35
    again = await rig.send({"id": "a", "free": 2, "at": at}, {"id": "a", "free": 1, "at": at - 1})
    assert again == IngestReceipt(ignored=2)
    assert await rig.log.heads(["sensors"]) == {"sensors": 1}
    assert (await rig.ask(ALL))[0].status == "stale"
    await rig.send({"id": "a", "free": 0, "open": True, "at": at - 1})
    assert await rig.rows() == [{"id": "a", "free": 2, "open": True}]


async def test_a_retained_message_without_a_time_is_never_new(start):
    rig = await start(sensors=pushed("free", ingest=TOPIC, id=None))
    await rig.send(body=b'{"free": 1}', bound={"id": "a", "zone": "n"}, is_retained=True)
    answer, results = await rig.ask(ALL)
    assert (answer.status, results["p"]) == ("stale", [{"id": "a", "free": 1, "zone": "n"}])
    await rig.send(body=b'{"free": 2}', bound={"id": "a", "zone": "n"})
    await rig.send(body=b'{"free": 1}', bound={"id": "a", "zone": "n"}, is_retained=True)
    answer, results = await rig.ask(ALL)
    assert (answer.status, results["p"][0]["free"]) == ("fresh", 2)
    with pytest.raises(BadRequest, match="usable value for none"):
        await rig.send(body=b'{"other": 3}', bound={"id": "a", "zone": "n"})


@pytest.mark.parametrize(
    ("keys", "body"),
    [
        ({"format": "csv"}, b"id;free\na;4\n"),
        ({"format": "xml", "items": "lots.lot"}, b"<lots><lot><id>a</id><free>4</free></lot></lots>"),
        ({"keyed": True, "id": None}, b'{"a": {"free": "4"}}'),
        ({"entity": "a", "id": None}, b'{"free": 4}'),
    ],
)
async def test_a_message_is_mapped_like_a_reply(start, keys, body):
    attributes = {name: {"type": "integer", "lifetime": "60s"} for name in ("free", "total")}
    rig = await start(sensors=pushed(attributes=attributes, static={"city": "x"}, **keys))
    await rig.send(body=b'{"total": 9}' if "entity" in keys else body)
    await rig.send(body=body)
    total = 9 if "entity" in keys else None
    assert await rig.rows() == [{"id": "a", "free": 4, "total": total, "city": "x"}]
    assert await rig.rows(f"{ALL} where age(p.total) >= 0s and p.total = 1") == []


async def test_a_time_in_the_first_item_dates_the_whole_list(start):
    rig = await start(sensors=pushed("free", observed_at="[0].at"))
    await rig.send({"id": "a", "free": 1, "at": rig.clock.now - 40}, {"id": "b", "free": 1})
    answer, _ = await rig.ask(ALL)
    assert (answer.status, answer.warnings[0].entities) == ("stale", ("a", "b"))


async def test_a_path_that_finds_no_time_gets_a_warning(start, caplog):
    rig = await start(sensors=pushed("free", observed_at="tiem"))
    for _ in range(2):
        (warning,) = (await rig.send({"id": "a", "free": 1, "time": 1_000})).warnings
        assert "finds no time" in warning
    assert caplog.text.count("finds no time") == 1


async def test_a_row_of_totals_gets_a_warning(start):
    rig = await start(sensors=pushed("free", format="csv", observed_at=None))
    (warning,) = (await rig.send(body=b"id,free\na,1\nb,2\nTotal,3\n")).warnings
    assert "row of totals" in warning


async def test_csv_that_lost_its_line_breaks_is_refused_but_an_empty_table_is_not(start):
    rig = await start(sensors=pushed("free", format="csv", observed_at=None))
    with pytest.raises(BadRequest, match="--data-binary"):
        await rig.send(body=b"id,freea,1b,2")
    assert await rig.send(body=b"id,free\n") == IngestReceipt(0, 0, 0, ())


async def test_the_file_of_readings_is_made_only_for_a_pushed_provider(start, tmp_path):
    rig = await start()
    assert not (tmp_path / "readings.sqlite").exists()
    rig.configure(sensors=pushed("free"))
    await asyncio.gather(rig.rows(), rig.send({"id": "a", "free": 1}))
    assert await rig.rows() == [{"id": "a", "free": 1}]


async def test_bad_messages_are_counted_and_explained_and_stop_nothing(start):
    attributes = {"free": {"type": "integer", "lifetime": "60s"}, "raw": {"lifetime": "60s"}}
    rig = await start(sensors=pushed(attributes=attributes))
    await rig.send({"id": "a", "free": 1})
    for body, reason in {
        b'{"id": ': "the message is cut off",
        b'{"free": 2}': "`id`: absent",
        b'{"id": "\\ud800", "free": 2}': "`id`",
        b'{"id": "a", "free": "many"}': "`free`",
        b'{"id": "a", "raw": "\\ud800"}': "Unicode",
        b'{"id": "a", "raw": %b}' % (b"[" * 100 + b"]" * 100): "nested",
        b'{"id": "a", "free": 2, "at": "soon"}': "`observed_at`",
        b'{"id": "a", "free": 2, "at": "2100-01-01T00:00:00Z"}': "in the future",
    }.items():
        with pytest.raises(BadRequest, match=reason) as refusal:
            await rig.send(body=body)
        (health,) = rig.ingest.health()
        assert (health.state, health.last_failure) == ("failing", refusal.value.detail)
    receipt = await rig.send({"free": 2}, {"id": "b", "free": 3, "at": rig.clock.now})
    assert (receipt.accepted, receipt.rejected, len(receipt.warnings)) == (1, 1, 1)
    (health,) = rig.ingest.health()
    assert (health.state, health.messages, health.failures, health.entities) == ("healthy", 10, 9, 2)
    assert [row["free"] for row in await rig.rows()] == [1, 3]


async def test_floods_meet_their_bounds(start, monkeypatch):
    bounds = {"max_entities": 2, "max_size": "1KiB", "message_size": "2KiB", "rate_limit": "5/10s"}
    rig = await start(sensors=pushed("free", ingest=bounds))
    assert (await rig.send(*({"id": each, "free": 1} for each in "abc"))).rejected == 1
    with pytest.raises(Conflict, match="max_entities"):
        await rig.send({"id": "c", "free": 1})
    with pytest.raises(Conflict, match="max_size"):
        await rig.send({"id": "a", "free": "x" * 1_500})
    with pytest.raises(TooLarge, match="message_size"):
        await rig.send({"id": "a", "free": "x" * 3_000})
    await rig.send(body=b"", bound={"id": "b"}, removes=True)
    await rig.send({"id": "c", "free": 2})
    with pytest.raises(TooManyRequests, match="rate_limit") as refusal:
        await rig.send({"id": "c", "free": 3})
    assert refusal.value.retry_after_s == pytest.approx(2, abs=0.01)
    rig.clock.now += 10
    monkeypatch.setattr(receiver, "MAX_WAITING_BYTES", 10_000)
    sent = await asyncio.gather(*(rig.send({"id": "a", "free": n}) for n in range(3)), return_exceptions=True)
    assert [type(each) for each in sent] == [IngestReceipt, IngestReceipt, TooManyRequests]
    assert await rig.rows() == [{"id": "a", "free": 1}, {"id": "c", "free": 2}]


async def test_entities_are_removed_and_expire(start):
    rig = await start(sensors=pushed("free", "open", ingest={"removed": "gone", "expire": "1h"}))
    first = [{"id": each, "free": 1, "open": True, "at": rig.clock.now - 1} for each in "abc"]
    await rig.send(*first)
    await rig.send({"id": "a", "gone": True}, {"id": "b", "gone": True, "at": rig.clock.now - 5})
    assert (await rig.send(*first)).accepted == 0
    assert [row["id"] for row in await rig.rows()] == ["b", "c"]
    rig.clock.now += 3_000
    await rig.send({"id": "a", "free": 2}, {"id": "c", "free": 2})
    rig.clock.now += 601
    await rig.ingest.maintain()
    assert await rig.rows() == [{"id": "a", "free": 2, "open": None}, {"id": "c", "free": 2, "open": True}]


async def test_a_purge_takes_effect_at_once_and_erases_the_values(start):
    rig = await start(sensors=pushed("free", "open"))
    rig.clock.now = 1_000_000.0  # a purge in the real clock's future would not count
    await rig.send({"id": "a", "free": "secret"}, {"id": "b", "free": "secret"})
    assert len(await rig.rows()) == 2
    rig.config.purges = {"sensors": ProviderPurges(rig.clock())}
    await rig.send({"id": "b", "open": True})
    assert await rig.rows() == [{"id": "b", "free": None, "open": True}]
    await rig.ingest.maintain()
    assert b"secret" not in b"".join((await rig.log.read("sensors", 0, 2**20)).entries)
    rig.config.purges = {}
    rig.restart()
    assert await rig.rows() == [{"id": "b", "free": None, "open": True}]


async def test_readings_outlast_a_change_of_mapping_but_not_of_meaning(start):
    rig = await start(sensors=pushed("free", "wind"))
    await rig.send({"id": "a", "free": 1, "wind": 5})
    attributes = {"new": {}, "wind": {"unit": "m/s"}, "free": {"path": "n"}}
    rig.configure(sensors=pushed(attributes=attributes, sampling="1m", ingest={"key": "rotated"}))
    await rig.send({"id": "a", "new": 2})
    assert await rig.rows() == [{"id": "a", "new": 2, "wind": None, "free": 1}]
    rig.configure(sensors=pushed(attributes=dict(reversed(attributes.items())), sampling="1m"))
    await rig.send({"id": "a", "new": 3})
    assert await rig.rows() == [{"id": "a", "new": 3, "wind": None, "free": 1}]


async def test_removed_entities_take_no_room_and_are_forgotten(start):
    rig = await start(
        sensors=pushed("free", ingest={"max_size": "100B", "max_entities": 2, "removed": "gone"})
    )
    for entity in "abcdefgh":
        assert (await rig.send({"id": entity, "free": 1}, {"id": entity, "gone": True})).accepted == 2
    await rig.ingest.maintain()
    assert len(rig.ingest.receivers["sensors"].writer.state.entities) <= 2


@pytest.mark.parametrize("lifetime", ["60s", "static"])
async def test_history_has_late_readings_and_each_attribute_of_one_instant(start, tmp_path, lifetime):
    rig = await start(sensors=pushed("free", "open", lifetime=lifetime))
    at = round(rig.clock.now)
    async with open_recorder(rig.config, tmp_path, rig.clock) as recorder:
        rig.restart(recorder)
        await rig.send({"id": "a", "open": True, "at": at}, {"id": "a", "free": 2, "at": at})
        await rig.send({"id": "a", "free": 2, "at": at}, {"id": "a", "free": 1, "at": at - 5})
        await rig.ingest.close()
    async with open_history(rig.config.current, tmp_path) as history:
        for name, expected in {"free": [b"1", b"2"], "open": [b"true"]}.items():
            readings, _ = await history.points(Series("Park", "a", name), 0, at * 1000 + 1, 10)
            assert [bytes(reading.value) for reading in readings] == expected


@pytest.mark.parametrize("ending", [asyncio.CancelledError, Unavailable])
async def test_history_has_what_was_stored_of_a_message_that_got_no_receipt(
    start, tmp_path, monkeypatch, ending
):
    rig = await start(sensors=pushed("free"))
    at, append = round(rig.clock.now), rig.log.append
    items = [{"id": "a", "free": n, "at": at + n} for n in range(3)]

    async def break_off(provider, sequence, entry):
        if sequence == 2 and ending is Unavailable:
            raise Unavailable("The records are out of reach.")
        if ending is asyncio.CancelledError:
            sending.cancel()
        return await append(provider, sequence, entry)

    async with open_recorder(rig.config, tmp_path, rig.clock) as recorder:
        rig.restart(recorder)
        monkeypatch.setattr(writer, "_ENTRY_ENTITIES", 1)
        monkeypatch.setattr(rig.log, "append", break_off)
        sending = asyncio.create_task(rig.send(*items))
        with pytest.raises(ending):
            await sending
        await rig.ingest.close()
    assert await rig.rows() == [{"id": "a", "free": 0}]
    async with open_history(rig.config.current, tmp_path) as history:
        readings, _ = await history.points(Series("Park", "a", "free"), 0, (at + 9) * 1000, 10)
    assert [bytes(reading.value) for reading in readings] == [b"0"]


@pytest.mark.parametrize(
    ("provider", "fault"),
    [
        (pushed("free", url="https://feeds.example"), "not one with ingest"),
        (pushed("free", rate_limit="1/s"), "move it under ingest"),
        (pushed("free", lifetime="auto"), "learnt by polling"),
        (pushed("free", id=None), "add entity"),
        (pushed("free", ingest={"key": None}), "needs a key"),
        (pushed("free", ingest={"key": "admin-key"}), "same as admin_key"),
        (pushed("free", ingest={"topic": "a"}), "MQTT only"),
        (pushed("free", ingest=TOPIC | {"topic": "lot-{id}"}), "whole level"),
        (pushed("free", ingest=TOPIC | {"mqtt": "http://broker"}), "broker's URL"),
        (pushed("free", ingest=TOPIC | {"tls": {"ca": "ca.pem"}}), "mqtts://"),
    ],
)
def test_faults_in_the_configuration_are_named(provider, fault):
    with pytest.raises(ValidationError, match=fault):
        Config.model_validate({"admin_key": "admin-key", "providers": {"sensors": provider}})
