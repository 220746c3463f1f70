"""Inference of a topic template from the messages that a filter brought."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from acoca.config.formats import FormatName
from acoca.config.ingest import names_in_topic
from acoca.probe.quoting import identifier


@dataclass(frozen=True, slots=True)
class HeardMessage:
    """A message that could be decoded."""

    topic: str
    document: Any
    format: FormatName
    is_retained: bool
    received_at: float

    @property
    def levels(self) -> list[str]:
        return self.topic.split("/")

    @property
    def is_scalar(self) -> bool:
        return not isinstance(self.document, dict | list)

    @property
    def members(self) -> frozenset[str]:
        """Its attributes. A bare value is named by its topic's last level, unless that is like an id."""
        if self.is_scalar:
            return frozenset([self.levels[-1] if self.levels[-1].replace("_", "").isalpha() else ""])
        item = next(iter(self.document), None) if isinstance(self.document, list) else self.document
        return frozenset(item if isinstance(item, dict) and item else [""])


def largest_kind(messages: Sequence[HeardMessage]) -> list[HeardMessage]:
    """Those that look alike on the most topics. Documents come before bare values, such as `true`."""

    def shape(message: HeardMessage) -> tuple[object, ...]:
        return message.format, len(message.levels), message.is_scalar, isinstance(message.document, list)

    topics = Counter((shape(each), each.members) for each in {m.topic: m for m in messages}.values())
    best, members = max(topics, key=lambda kind: (not kind[0][2], topics[kind], len(kind[1])))
    alike = {
        each.topic
        for each in messages
        if shape(each) == best and 2 * len(each.members & members) > min(len(each.members), len(members))
    }
    return [each for each in messages if each.topic in alike and shape(each) == best]


def find_template(given: str, topics: Collection[str], taken: Collection[str]) -> tuple[str, str]:
    """The template, and any doubt of it. `topics` are equally deep, and `taken` are attributes' names."""
    if names_in_topic(given):
        return given, ""
    columns = list(zip(*(topic.split("/") for topic in topics), strict=True))
    counts = [len(set(column)) for column in columns]
    varying = [place for place, count in enumerate(counts) if count > 1]
    asked = [place for place, level in enumerate(given.split("/")[: len(columns)]) if level == "+"]
    # A template has no way to spell a brace.
    levels = ["+" if {"{", "}"} & set(column[0]) else column[0] for column in columns]
    if not varying and not asked:
        doubt = "only this topic had such messages. If a level names the entity, write {id} for it."
        return "/".join(levels), "" if given in topics else doubt
    id_place = max(varying or asked, key=lambda place: (counts[place], place))
    names = {"id", *taken}
    for place in sorted({*varying, *asked} - {id_place}):
        before = levels[place - 1] if place else ""
        name = identifier(before.removesuffix("s"), "level")
        if not (before.isalpha() and before.isascii()) or name in names:
            name = f"topic_level_{place + 1}"
        names.add(name)
        levels[place] = f"{{{name}}}"
    levels[id_place] = "{id}"
    return "/".join(levels), _doubt(len(topics), counts[id_place], len({*varying, *asked}))


def _doubt(topics: int, ids: int, named_levels: int) -> str:
    if ids < topics:
        return (
            "no one level tells these topics apart, so those with the same {id} would be one entity. "
            "If they are not, write a provider for each value of the other levels."
        )
    if topics == 1:
        return "only one topic had such messages, so the last + is taken for the id."
    if named_levels > 1:
        return "the level with the most values is taken for the id. Rename the others, which are attributes."
    return ""
