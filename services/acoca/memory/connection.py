"""Redis connections with short time-outs, and errors that are safe to show."""

import asyncio
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from acoca.cancellation import heeding_cancellation
from acoca.config.sentinel_url import SENTINEL_SCHEMES, SentinelUrl
from acoca.domain.errors import ConfigError, Unavailable
from acoca.memory.sentinel import sentinel_pool

TIMEOUT_S = 2.0
"""For a free connection, for connecting and for a reply, each."""
MAX_CONNECTIONS = 32

_CANCEL_AGAIN_S = 0.01
_CLIENT_OR_SCRIPT = re.compile(r"<redis\.asyncio\.client\..*?\)>\)> - | script: .*")


def url_options(url: str) -> dict[str, Any]:
    """What the URL says of the server, as redis-py's arguments."""
    with _reading_url():
        is_sentinel = url.startswith(SENTINEL_SCHEMES)
        return dict(parse_url(SentinelUrl.parse(url).server_url if is_sentinel else url))


def open_client(url: str, timeout_s: float, database: int) -> Redis:
    """Connects at first use. `database` outranks the URL's."""
    options = {
        "max_connections": MAX_CONNECTIONS,
        "timeout": timeout_s,
        "socket_timeout": timeout_s,
        "socket_connect_timeout": timeout_s,
        "protocol": 2,
        # Once, at once: a pooled connection may be to a server that has since restarted.
        "retry": Retry(NoBackoff(), 1, supported_errors=(exceptions.ConnectionError,)),
        **url_options(url),
        "db": database,
    }
    with _reading_url():
        is_sentinel = url.startswith(SENTINEL_SCHEMES)
        pool = (
            sentinel_pool(SentinelUrl.parse(url), options)
            if is_sentinel
            else BlockingConnectionPool(**options)
        )
        pool.make_connection()  # type: ignore[no-untyped-call]  # finds unknown options in the URL
    return Redis.from_pool(pool)


@contextmanager
def _reading_url() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, exceptions.RedisError):
        raise ConfigError(
            "cache.url is not a Redis URL, or has an unknown option; write redis://HOST:PORT/DATABASE."
        ) from None


def is_from_a_replica(error: BaseException) -> bool:
    """Whether the server is no longer the primary. The command was then not run."""
    is_refusal = isinstance(error, exceptions.ReadOnlyError | exceptions.MasterDownError)
    # Redis 6 wraps the error of a script.
    return is_refusal or str(error).startswith("UNBLOCKED") or "-READONLY" in str(error)


@contextmanager
def failing_as_unavailable(passwords: Collection[str]) -> Iterator[None]:
    try:
        with heeding_cancellation():
            yield
    except (exceptions.RedisError, OSError) as error:
        raise Unavailable(f"Cache memory is unavailable: {_cause(error, passwords)}") from None


def _cause(error: Exception, passwords: Collection[str]) -> str:
    cause = _CLIENT_OR_SCRIPT.sub("", str(error)) or type(error).__name__
    # redis-py takes off the codes that it knows, which are what an operator would search for.
    if (code := getattr(error, "status_code", None)) and code != "ERR" and code not in cause:
        cause = f"{code} {cause}"
    for password in passwords:
        # A server that does not know a command quotes its arguments.
        cause = cause.partition(", with args")[0].replace(password, "***")
    return cause


async def cancel(task: asyncio.Task[None]) -> None:
    """Again if need be, as redis-py may lose the first and go on to a blocking read."""
    while task.cancel():
        await asyncio.wait([task], timeout=_CANCEL_AGAIN_S)
