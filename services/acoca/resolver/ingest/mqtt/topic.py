"""A topic template, such as `lots/{id}/state`: its filter, and the values that a topic binds."""

from __future__ import annotations

from acoca.config import Provider
from acoca.config.ingest import names_in_topic
from acoca.interfaces.ingest import IngestMessage
from acoca.resolver.ingest.mqtt.connection import BrokerMessage


class TopicTemplate:
    """A valid `ingest.topic`. `filter` is what to subscribe to."""

    def __init__(self, template: str) -> None:
        levels = [(level, next(iter(names_in_topic(level)), None)) for level in template.split("/")]
        self.filter = "/".join("+" if name else level for level, name in levels)
        if template.startswith("$share/") and len(levels) > 2:
            del levels[:2]  # the group is no part of a message's topic
        self.unshared_filter = "/".join("+" if name else level for level, name in levels)
        self.has_wildcard = any(level in ("+", "#") for level, _ in levels)
        self._is_open = levels[-1][0] == "#"
        self._levels = levels[:-1] if self._is_open else levels

    def bind(self, topic: str) -> dict[str, str] | None:
        """None if the topic does not match."""
        given, bound = topic.split("/"), {}
        if len(given) < len(self._levels) or (len(given) > len(self._levels) and not self._is_open):
            return None
        for (level, name), value in zip(self._levels, given, strict=False):
            if name:
                bound[name] = value
            elif level not in ("+", value):
                return None
        return bound


class TopicReader:
    """Makes one provider's `IngestMessage`s out of a broker's."""

    def __init__(self, name: str, provider: Provider) -> None:
        assert provider.ingest and provider.ingest.topic
        self.template = TopicTemplate(provider.ingest.topic)
        self._name = name
        # With a wildcard, an entity has several topics, and clearing one says nothing of the others.
        names_entity = "id" in provider.ingest.topic_names or provider.entity is not None
        self._empty_removes = names_entity and not self.template.has_wildcard

    def read(self, message: BrokerMessage, first_received_at: float | None = None) -> IngestMessage | None:
        """None for a message of another topic, which a session may have queued under an earlier filter."""
        if (bound := self.template.bind(message.topic)) is None:
            return None
        return IngestMessage(
            self._name,
            message.payload,
            first_received_at or message.received_at,
            message.content_type,
            bound,
            message.is_retained,
            removes=self._empty_removes and not message.payload,
            sent_after=message.sent_after if message.may_have_waited else None,
            is_repeat=first_received_at is not None,
        )
