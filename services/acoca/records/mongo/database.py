"""The connection to MongoDB. No error made here quotes the URL."""

from __future__ import annotations

import asyncio
import logging
import re
import time
import warnings
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import pymongo
import pymongo.lock
from bson.errors import BSONError
from pymongo import AsyncMongoClient, ReadPreference, WriteConcern
from pymongo.asynchronous.collection import AsyncCollection
from pymongo.asynchronous.database import AsyncDatabase
from pymongo.errors import ConfigurationError, ConnectionFailure, OperationFailure, PyMongoError
from pymongo.read_concern import ReadConcern

from acoca.cancellation import heeding_cancellation, wait_for
from acoca.domain.errors import ConfigError, Unavailable
from acoca.records.mongo.schema import Row, prepare

TIMEOUT_S = 2.0
BULK_TIMEOUT_S = 10.0
"""For what reads or writes thousands of documents, or megabytes."""

_MAX_WAITING = 256
_MAX_CONNECTIONS = 16
_HEARTBEAT_MS = 1_000
_FAIL_FAST_S = 5.0
_REFUSALS = {
    13: "MongoDB denies access to the database in records.url; give a user with the readWrite role on it",
    18: "MongoDB refuses the user name or password in records.url; check them, and its authSource option",
}

_log = logging.getLogger(__name__)

# With Python 3.11's, callers that give up during an outage can leave the driver's lock held for good.
pymongo.lock.wait_for = wait_for  # type: ignore[attr-defined, assignment]


class MongoDatabase:
    """A connection to MongoDB. Connects on first use, and again whenever the server is back."""

    def __init__(self, url: str) -> None:
        self._client = _client(url)
        # These outrank the URL's options: a segment is removed as soon as its last batch is acknowledged.
        self._db = self._client.get_default_database(
            "acoca",
            read_preference=ReadPreference.PRIMARY,
            read_concern=ReadConcern("majority"),
            write_concern=WriteConcern("majority", j=True),
        )
        self._is_prepared = False
        self._preparing = asyncio.Lock()
        self._fail_fast_until = 0.0
        self._waiting = 0

    async def check(self) -> None:
        """Raises `ConfigError` if the server refuses us or its format is too new, but not if it is down."""
        try:
            await self._prepare()
        except (PyMongoError, TimeoutError) as error:
            self._note(error)
            cause = re.split(r" \(configured timeouts|, Timeout: ", str(error))[0] or "no answer"
            _log.warning("MongoDB is out of reach, and will be used as soon as it is back: %s", cause)

    @asynccontextmanager
    async def reach(self, timeout_s: float = TIMEOUT_S) -> AsyncIterator[AsyncDatabase[Row]]:
        """The block as a whole has `timeout_s`. Raises `Unavailable`, after which a write may still land."""
        if self._waiting >= _MAX_WAITING:
            raise Unavailable("The records are overloaded.")
        # While the driver's monitor finds no server either, callers need not each wait out a time-out.
        is_failing = time.monotonic() < self._fail_fast_until
        if is_failing and not self._client.topology_description.has_writable_server():
            raise _out_of_reach("MongoDB does not answer")
        self._waiting += 1
        try:
            if not self._is_prepared:
                await self._prepare()
            with pymongo.timeout(timeout_s), heeding_cancellation():
                yield self._db
        except ConfigError as error:
            raise _out_of_reach(error.detail) from None
        except (PyMongoError, BSONError, OSError) as error:
            self._note(error)
            raise _out_of_reach(_cause(error)) from None
        finally:
            self._waiting -= 1

    async def close(self) -> None:
        with pymongo.timeout(TIMEOUT_S / 4):  # It says goodbye to the server, which may be unavailable.
            await self._client.close()

    async def _prepare(self) -> None:
        try:
            with pymongo.timeout(TIMEOUT_S), heeding_cancellation():
                await self._db.command("ping")
            async with asyncio.timeout(BULK_TIMEOUT_S), self._preparing:
                if not self._is_prepared:
                    with heeding_cancellation():
                        await prepare(self._db)
                    self._is_prepared = True
        except OperationFailure as error:
            if error.code in _REFUSALS:
                raise ConfigError(_REFUSALS[error.code]) from None
            raise

    def _note(self, error: Exception) -> None:
        if _is_silence(error):
            self._fail_fast_until = time.monotonic() + _FAIL_FAST_S
            self._is_prepared = False  # What comes back may be empty, restored or upgraded.


@asynccontextmanager
async def open_database(url: str) -> AsyncIterator[MongoDatabase]:
    """Sends nothing yet. Raises `ConfigError` if the URL cannot be used."""
    database = MongoDatabase(url)
    try:
        yield database
    finally:
        await database.close()


async def remove_some(collection: AsyncCollection[Row], where: Row, order: str, limit: int) -> int:
    """Remove the first `limit` documents that match, by the field `order`, and say how many."""
    keys = [row["_id"] for row in await collection.find(where, ["_id"], limit=limit).sort(order).to_list()]
    return (await collection.delete_many({"_id": {"$in": keys}})).deleted_count if keys else 0


def _client(url: str) -> AsyncMongoClient[Row]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # Else a misspelt `tls` would be skipped.
            return AsyncMongoClient(
                url,
                connect=False,
                connectTimeoutMS=TIMEOUT_S * 1000,
                heartbeatFrequencyMS=_HEARTBEAT_MS,
                maxPoolSize=_MAX_CONNECTIONS,
            )
    except OSError as error:
        raise ConfigError(f"records.url names a file that cannot be used: {error.strerror}") from None
    except (PyMongoError, UserWarning, ValueError, TypeError) as error:
        is_unknown = str(error).startswith("Unknown option")
        fault = "an unknown option" if is_unknown else "a host or an option that is not valid"
        if nearest := re.search(r"Did you mean one of \((\w+)", str(error)):
            fault += f" (the nearest known is {nearest[1]!r})"
        raise ConfigError(f"records.url has {fault}; write mongodb://HOST:PORT/DATABASE?NAME=VALUE") from None


def _is_silence(error: Exception) -> bool:
    """A name that does not resolve is a `ConfigurationError` to the driver."""
    is_timeout = isinstance(error, PyMongoError) and error.timeout
    return is_timeout or isinstance(error, ConnectionFailure | ConfigurationError | OSError)


def _cause(error: Exception) -> str:
    """Consumers may read this, and the driver's own words name hosts and quote documents."""
    if _is_silence(error):
        return "MongoDB does not answer"
    if isinstance(error, OperationFailure):
        name = (error.details or {}).get("codeName", error.code)
        return _REFUSALS.get(error.code or 0, f"MongoDB reports error {name}")
    return f"MongoDB's driver reports {type(error).__name__}"


def _out_of_reach(cause: str) -> Unavailable:
    return Unavailable(f"The records are out of reach: {cause}.", retry_after_s=1)
