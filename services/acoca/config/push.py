"""Subscription settings: their limits, and the hosts that callbacks may go to."""

from __future__ import annotations

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from acoca.config.fields import Count, PositiveDuration, Section, Size

_HOST_AND_PORT = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:[0-9]{1,5})?")


def host_and_port(entry: str) -> tuple[str | None, int | None]:
    """Read by the parser that sends callbacks, so that the two spell a host alike."""
    from yarl import URL

    url = URL(f"//{entry}")
    return url.raw_host, url.explicit_port


def _callback_host(entry: str) -> str:
    try:
        if _HOST_AND_PORT.fullmatch(entry) and host_and_port(entry)[0]:
            return entry
    except ValueError:
        pass
    raise ValueError(
        "must be a host or host:port, such as hooks.example or '[::1]:9000', with no scheme, path or wildcard"
    )


class PushSettings(Section):
    callback_hosts: tuple[Annotated[str, AfterValidator(_callback_host)], ...] = ()
    callback_timeout_s: PositiveDuration = Field(10.0, alias="callback_timeout")
    shortest_every_s: PositiveDuration = Field(0.1, alias="shortest_every")
    subscriptions: Count = 1_000
    subscriptions_per_consumer: Count = 100
    listeners: Count = 1_000
    listeners_per_consumer: Count = 200
    retained: Count = 1_000
    retained_bytes: Size = Field(4 * 2**20, alias="retained_size")
