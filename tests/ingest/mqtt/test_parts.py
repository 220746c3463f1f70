"""What needs no broker: templates, the age of a backlog, the session's record, and the registry's rules."""

import json
from pathlib import Path

import pytest

from acoca.config import Provider
from acoca.domain.errors import BadRequest, Conflict
from acoca.registry.entries import change_from, shown_entry
from acoca.resolver.ingest.mqtt.backlog import MAX_LAG_S, BacklogWatch
from acoca.resolver.ingest.mqtt.connection import BrokerMessage
from acoca.resolver.ingest.mqtt.session import KIND, LeaseLost, SessionLease, decode_session
from acoca.resolver.ingest.mqtt.topic import TopicReader, TopicTemplate


def lots(**ingest):
    ingest = {"mqtt": "mqtts://broker.example", "topic": "lots/{id}", **ingest}
    return {"type": "Lot", "ingest": ingest, "attributes": {"free": {"lifetime": "1m"}}}


@pytest.mark.parametrize(
    ("template", "topic_filter", "topic", "bound"),
    [
        ("{zone}/+/{id}", "+/+/+", "n/x/a", {"zone": "n", "id": "a"}),
        ("lots/{id}/#", "lots/+/#", "lots/a", {"id": "a"}),
        ("lots/{id}/#", "lots/+/#", "lots/a/b/c", {"id": "a"}),
        ("lots/{id}", "lots/+", "lots/a/b", None),
        ("lots/{id}", "lots/+", "cars/a", None),
        ("$share/g/lots/{id}", "$share/g/lots/+", "lots/a", {"id": "a"}),
    ],
)
def test_a_template_gives_a_filter_and_binds_a_topic(template, topic_filter, topic, bound):
    assert (TopicTemplate(template).filter, TopicTemplate(template).bind(topic)) == (topic_filter, bound)


@pytest.mark.parametrize(("template", "removes"), [("lots/{id}/state", True), ("lots/{id}/+", False)])
def test_an_empty_message_removes_only_an_entity_that_has_one_topic(template, removes):
    reader = TopicReader("lots", Provider.model_validate(lots(topic=template)))
    assert (
        reader.read(BrokerMessage("lots/a/state", b"", "", False, 1, False, 9, 8, False)).removes is removes
    )


def test_a_backlog_lasts_until_the_window_has_room():
    watch = BacklogWatch(100, max_window=500)
    for now, count in ((200, 20), (201, 20), (202, 7)):
        assert (watch.may_have_waited(now), watch.empty_at) == (True, 100)
        watch.note_ping(now, watch.empty_at)
        for _ in range(count):
            watch.note_message()
        watch.note_pong()
        for _ in range(count):
            watch.note_acknowledgement()
    assert (watch.may_have_waited(203), watch.empty_at) == (False, 202)
    assert watch.caught_up_at == 100  # the last seven would come again if their acknowledgements were lost
    watch.note_ping(203, watch.empty_at)
    watch.note_pong()
    assert watch.caught_up_at == 203
    assert watch.may_have_waited(203 + MAX_LAG_S + 1)


async def test_a_session_stored_in_format_1_goes_on_and_fences_its_former_holder(world, monkeypatch):
    monkeypatch.setattr("acoca.resolver.ingest.mqtt.session.LEASE_S", -1)
    specimen = (Path(__file__).parents[2] / "compatibility/mqtt-session-format-1.json").read_bytes()
    await world.documents.swap(KIND, "lots", None, specimen)
    first, second = SessionLease(world.documents, "lots"), SessionLease(world.documents, "lots")
    for lease in (first, second):
        await lease.acquire(lambda: None)
        assert (lease.record.client_id, lease.record.topic_filter) == (
            "acoca0123456789abcdef01",
            "lots/+/state",
        )
        assert (lease.record.caught_up_at, lease.record.arrivals) == (1.8e9, ((7, 12345, 1.8e9 + 0.5),))
    with pytest.raises(LeaseLost):
        await first.renew()
    with pytest.raises(Conflict, match="later version"):
        decode_session(b'{"format": 2}')
    assert decode_session(b"\xff").topic_filter == ""


def test_the_registry_reads_no_file_and_shows_no_login():
    with pytest.raises(BadRequest, match=r"ingest\.tls\.ca: the API does not read the server's files"):
        change_from("providers", "lots", json.dumps(lots(tls={"ca": "ca.pem"})))
    for written, shown in [
        (lots(mqtt="mqtt://me:secret@broker.example"), {"mqtt": "mqtt://<redacted>@broker.example"}),
        (lots(username="me", password="secret"), {"password": "<redacted>"}),
    ]:
        assert shown_entry(written, Provider.model_validate(written))["ingest"] == written["ingest"] | shown
