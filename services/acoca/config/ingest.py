"""A provider's `ingest`: its source sends readings, over HTTP or MQTT, in place of being called."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, model_validator

from acoca.config.access import ProviderTls
from acoca.config.errors import FieldError, raise_errors
from acoca.config.fields import CallRate, Count, Name, PositiveDuration, Section, Size
from acoca.config.validators import JmesPath, Key

MAX_MESSAGE_BYTES = 16 * 2**20

_MAX_STRING_BYTES = 65_535
_NAMED_LEVEL = re.compile(r"\{([A-Za-z_]\w*)\}", re.ASCII)


def names_in_topic(topic: str) -> tuple[str, ...]:
    """Those of its levels that are a `{name}`, in order."""
    return tuple(found[1] for level in topic.split("/") if (found := _NAMED_LEVEL.fullmatch(level)))


def _broker_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or parts.path not in ("", "/") or parts.query or parts.fragment:
        raise ValueError("is not a broker's URL; write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
    return url


def _topic(topic: str) -> str:
    levels, names = topic.split("/"), names_in_topic(topic)
    for place, level in enumerate(levels, 1):
        is_wildcard = level == "+" or (level == "#" and place == len(levels))
        if not is_wildcard and not _NAMED_LEVEL.fullmatch(level) and re.search(r"[{}+#\0]", level):
            raise ValueError("a {name} or + must be a whole level, and # the last one, as in lots/{id}/state")
    if len(set(names)) < len(names):
        raise ValueError("has the same {name} twice; replace one with +")
    return topic


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    """Where a broker is, and the login for it."""

    host: str
    port: int
    is_tls: bool
    username: str | None
    password: str | None = field(repr=False)


class Ingest(Section):
    """How a pushed provider's messages arrive, and the bounds on what they may add up to."""

    key: Key | None = Field(None, repr=False, description="the bearer key with which readings are posted")
    mqtt: Annotated[str, AfterValidator(_broker_url)] | None = Field(None, repr=False)
    topic: Annotated[Name, AfterValidator(_topic)] | None = None
    username: Name | None = None
    password: Name | None = Field(None, repr=False)
    client_id: Name | None = None
    tls: ProviderTls | None = None
    removed: JmesPath | None = None
    expire_s: PositiveDuration | None = Field(None, alias="expire")
    max_entities: Count = 200_000
    max_bytes: Size = Field(128 * 2**20, alias="max_size")
    message_bytes: Size = Field(4 * 2**20, alias="message_size", le=MAX_MESSAGE_BYTES)
    rate_limit: CallRate | None = None

    @property
    def topic_names(self) -> tuple[str, ...]:
        """What a message's topic binds: `id`, attributes, or both."""
        return names_in_topic(self.topic or "")

    @property
    def broker(self) -> BrokerAddress:
        url = urlsplit(self.mqtt or "")
        username = unquote(url.username) if url.username else self.username
        password = unquote(url.password) if url.password else self.password
        is_tls = url.scheme == "mqtts"
        return BrokerAddress(
            url.hostname or "", url.port or (8883 if is_tls else 1883), is_tls, username, password
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        raise_errors(self._errors())
        return self

    def _errors(self) -> Iterator[FieldError]:
        if not self.mqtt:
            if not self.key:
                yield (), "needs a key, to take readings over HTTP, or mqtt and a topic; add one"
            for name in ("topic", "username", "password", "client_id", "tls"):
                if getattr(self, name):
                    yield (name,), "applies to MQTT only; add mqtt, or remove it"
        else:
            yield from self._mqtt_errors()

    def _mqtt_errors(self) -> Iterator[FieldError]:
        broker = urlsplit(self.mqtt or "")
        if not self.topic:
            yield ("topic",), "is required with mqtt; add one, such as lots/{id}/state"
        login = self.broker
        for name, text in (
            ("topic", self.topic),
            ("username", login.username),
            ("password", login.password),
            ("client_id", self.client_id),
        ):
            if len((text or "").encode(errors="replace")) > _MAX_STRING_BYTES:
                yield (name,), f"is over MQTT's limit of {_MAX_STRING_BYTES:,} bytes; shorten it"
        if self.tls and broker.scheme != "mqtts":
            yield ("tls",), "would not be used; write mqtts:// in mqtt, or remove it"
        if self.username and broker.username is not None:
            yield ("username",), "the mqtt URL has a user too; remove one of the two"
        if self.password and not self.username:
            yield ("username",), "is required with a password; add it"
