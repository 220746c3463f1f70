"""Redis connections with short time-outs, and errors that are safe to show."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from acoca.domain.errors import ConfigError, Unavailable

TIMEOUT_S = 2.0
"""For a free connection, for connecting and for a reply, each."""
MAX_CONNECTIONS = 32


def open_client(url: str, timeout_s: float) -> Redis:
    """Connects at first use."""
    try:
        pool = BlockingConnectionPool.from_url(
            url,
            max_connections=MAX_CONNECTIONS,
            timeout=timeout_s,
            socket_timeout=timeout_s,
            socket_connect_timeout=timeout_s,
            protocol=2,
            # Once, at once: a pooled connection may be to a server that has since restarted.
            retry=Retry(NoBackoff(), 1, supported_errors=(exceptions.ConnectionError,)),
        )
        pool.make_connection()  # type: ignore[no-untyped-call]  # finds unknown options in the URL
    except (ValueError, TypeError, exceptions.RedisError):
        raise ConfigError(
            "cache.url is not a Redis URL, or has an unknown option; write redis://HOST:PORT/DATABASE."
        ) from None
    return Redis.from_pool(pool)


@contextmanager
def heeding_cancellation() -> Iterator[None]:
    """On Python 3.11, redis-py loses a cancellation that comes just as a send ends. This raises it again."""
    task = asyncio.current_task()
    assert task
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


@contextmanager
def failing_as_unavailable(client: Redis) -> Iterator[None]:
    try:
        with heeding_cancellation():
            yield
    except (exceptions.RedisError, OSError) as error:
        cause = str(error) or type(error).__name__
        # A server that does not know a command quotes its arguments.
        if password := client.connection_pool.connection_kwargs.get("password"):
            cause = cause.partition(", with args")[0].replace(password, "***")
        raise Unavailable(f"Cache memory is unavailable: {cause}") from None
