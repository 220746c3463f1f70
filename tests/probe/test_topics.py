"""Drafts from the messages on MQTT topics."""

import pytest

from acoca.config import Config
from acoca.config.loader.document import parse_document
from acoca.probe.draft import ProbeRequest
from acoca.probe.topic_draft import draft_topic
from acoca.probe.topics import HeardMessage, find_template

NOW = 1_800_000_000


def drafted(*messages, topic="#", every_s=0):
    heard = [HeardMessage(*each, "json", False, NOW + n * every_s) for n, each in enumerate(messages)]
    entry, _ = draft_topic(ProbeRequest("mqtt://broker"), topic, heard, NOW + 100)
    return parse_document(entry.to_yaml(), Config, name="draft", environment={}).providers[entry.name], entry


@pytest.mark.parametrize(
    ("given", "topics", "template", "doubt"),
    [
        ("#", "lots/a/state lots/b/state", "lots/{id}/state", ""),
        ("#", "zones/n/a zones/n/b zones/s/c", "zones/{zone}/{id}", "most values"),
        ("#", "frees/n/a frees/n/b frees/s/c", "frees/{topic_level_2}/{id}", "most values"),
        ("#", "n/1 n/2 s/1 s/2", "{topic_level_1}/{id}", "would be one entity"),
        ("lots/+/state", "lots/a/state", "lots/{id}/state", "only one topic"),
        ("lots/#", "lots/a/state", "lots/a/state", "only this topic"),
        ("lots/a", "lots/a", "lots/a", ""),
        ("{city}/{id}", "x/a", "{city}/{id}", ""),
        ("#", "{x}/a {x}/b", "+/{id}", ""),
    ],
)
def test_the_levels_that_vary_are_named(given, topics, template, doubt):
    found, why = find_template(given, topics.split(), ["free"])
    assert (found, doubt in why, bool(why)) == (template, True, bool(doubt))


def test_the_largest_kind_of_message_is_drafted_with_its_time_and_interval():
    states = [(f"lots/{id}/state", {"free": 3, "timestamp": NOW}) for id in "abab"]
    provider, entry = drafted(*states, ("lots/a/config", {"firmware": "1.2"}), ("lots/a/up", True), every_s=5)
    assert (provider.type, provider.ingest.topic, provider.observed_at) == (
        "Lot",
        "lots/{id}/state",
        "timestamp",
    )
    assert (provider.attributes["free"].lifetime_s, entry.doubts()) == (30, [])
    assert "lots/a/config, lots/a/up" in " ".join(entry.notes)


def test_a_bare_value_is_named_by_its_topic():
    provider, entry = drafted(("room/a/temp", 21.5), ("room/b/temp", 20), ("room/a/humidity", 40))
    assert (provider.ingest.topic, provider.attributes["temp"].path) == ("room/{id}/temp", "@")
    assert "no entity reported twice" in entry.doubts()[0]


def test_on_one_topic_the_id_is_sought_in_the_message():
    provider, _ = drafted(*(("uplink", {"deviceId": id, "level": 1}) for id in "aba"), topic="uplink")
    assert (provider.id, list(provider.attributes)) == ("deviceId", ["level"])
    provider, entry = drafted(("weather", {"wind": 3}), topic="weather")
    assert (provider.entity, "one entity" in entry.doubts()[0]) == ("weather", True)


def test_items_keep_their_own_ids():
    provider, _ = drafted(*((f"hubs/{hub}", [{"id": f"{hub}{n}", "v": 1} for n in "12"]) for hub in "ab"))
    assert (provider.ingest.topic, provider.id) == ("hubs/{source}", "id")
