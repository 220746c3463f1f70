"""The URL of a Redis primary that Sentinel watches. No message quotes it."""

from __future__ import annotations

import re
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

SENTINEL_SCHEMES = ("redis+sentinel://", "rediss+sentinel://")
_DEFAULT_PORT = 26379
_FORM = "write redis+sentinel://HOST:PORT,HOST:PORT/SERVICE/DATABASE, with any / ? # percent-encoded"


class SentinelUrl(NamedTuple):
    """`server_url` has the login, database and options as a plain URL would, and a placeholder for a host."""

    sentinels: list[tuple[str, int]]
    service: str
    server_url: str

    @classmethod
    def parse(cls, url: str) -> SentinelUrl:
        """Raises `ValueError`."""
        parts = re.fullmatch(
            r"(rediss?)\+sentinel://([^/?#\s]*@)?([^/?#@\s]*)/([^/?#\s]+)(/[0-9]*)?(\?[^#\s]*)?", url
        )
        if not parts:
            raise ValueError(f"does not name sentinels, a service and at most a database; {_FORM}")
        scheme, login, hosts, service, database, query = parts.groups("")
        sentinels = [_address(host) for host in hosts.split(",")]
        return cls(sentinels, unquote(service), f"{scheme}://{login}primary{database}{query}")


def _address(written: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{written}")
        if parts.hostname:
            return parts.hostname, parts.port or _DEFAULT_PORT
    except ValueError:
        pass
    raise ValueError(f"has a sentinel with no valid host and port; {_FORM}")
