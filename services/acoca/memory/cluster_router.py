"""The slot router, for one Redis server or a Redis Cluster. It detects which at first use.

redis-py's cluster client fails a command rather than wait for a free connection, and gives up on TRYAGAIN
sooner than a slot of large keys can move. Every command here has one slot, so routing takes little.
"""

from __future__ import annotations

import asyncio
import hashlib
import math
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from redis import exceptions
from redis.asyncio import Redis
from redis.crc import key_slot

from acoca.cancellation import heeding_cancellation
from acoca.memory.connection import is_from_a_replica, open_client, url_options

Node = str
"""`HOST:PORT`, or `SEED`."""

SEED: Node = ""
"""The server that the URL names."""

Command = Callable[[Redis], Any]

_MOVING_PAUSE_S = 0.01
_RECONNECT_EVERY_S = 0.5
_SELECT_REFUSALS = ("out of range", "not allowed", "no permissions", "unknown command")
_MOVING = (exceptions.AskError, exceptions.TryAgainError)
_NODE_FAILURES = (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.ClusterDownError, OSError)


class SlotRouter:
    """Routes each command to the node that owns its key's slot. Methods raise what redis-py raises.

    `missing_database` describes the URL's database if the server lacks it, and database 0 is used instead.
    `on_demotion` is called when the server turns out to be a replica.
    """

    def __init__(self, url: str, timeout_s: float, on_demotion: Callable[[], None] = lambda: None) -> None:
        options = url_options(url)
        self.passwords = [options[name] for name in ("password", "sentinel_password") if options.get(name)]
        self.missing_database: str | None = None
        self._url = url
        self._timeout_s = timeout_s
        self._on_demotion = on_demotion
        self._database: int = options.get("db", 0)
        self._clients = {SEED: open_client(url, timeout_s, self._database)}
        self._retired: dict[asyncio.Task[None], Redis] = {}
        self._reconnected_at = -math.inf
        self._owners: dict[int, Node] = {}
        self._refreshed = False
        self._is_closed = False
        self._surveying: asyncio.Task[None] | None = None

    async def aclose(self) -> None:
        self._is_closed = True
        retired = dict(self._retired)
        for task in filter(None, [self._surveying, *retired]):
            task.cancel()
            await asyncio.wait([task])
        for client in [*self._clients.values(), *retired.values()]:
            await _close(client)

    def reconnect(self) -> None:
        """Send further commands for the URL's server over new connections, which look its name up again."""
        former = self._clients[SEED]
        self._clients[SEED] = open_client(self._url, self._timeout_s, self._database)
        # Commands under way are given time to end.
        closing = asyncio.create_task(_close(former, after_s=2 * self._timeout_s))
        self._retired[closing] = former
        closing.add_done_callback(self._retired.pop)

    def one_for_each_primary(self, keys: Sequence[str]) -> list[str]:
        if not self._owners:
            return [keys[0]]
        return list({self._owners.get(key_slot(key.encode())): key for key in keys}.values())

    def client(self, node: Node) -> Redis:
        if node not in self._clients:
            url = urlsplit(self._url)
            account, at, _ = url.netloc.rpartition("@")
            host, _, port = node.rpartition(":")
            netloc = f"{account}{at}[{host}]:{port}" if ":" in host else account + at + node
            scheme = "rediss" if url.scheme == "rediss" else "redis"
            self._clients[node] = open_client(f"{scheme}://{netloc}?{url.query}", self._timeout_s, 0)
        return self._clients[node]

    async def run(self, key: str, command: Command, script: str | None = None) -> Any:
        """Run `command` wherever the slot of `key` is, first loading its `script` if need be.

        While a slot moves, a command on several keys is refused unrun until they are together again.
        """
        if not self._refreshed:
            await self.refresh_slots()
        slot, loop = key_slot(key.encode()), asyncio.get_running_loop()
        give_up_at = loop.time() + self._timeout_s
        importer: Node | None = None
        has_reconnected = False
        while True:
            node = self._owners.get(slot, SEED) if importer is None else importer
            client = self.client(node)
            try:
                with heeding_cancellation():
                    return await _send(client, command, script, asking=importer is not None)
            except _MOVING as redirect:
                if loop.time() > give_up_at:
                    raise exceptions.TryAgainError("a slot of the cluster is still being moved") from None
                importer = None
                if isinstance(redirect, exceptions.MovedError):
                    self._owners[slot] = self._named(redirect.host, redirect.port, node)
                elif isinstance(redirect, exceptions.AskError):
                    importer = self._named(redirect.host, redirect.port, node)
                else:
                    await asyncio.sleep(_MOVING_PAUSE_S)
            except (exceptions.ResponseError, *_NODE_FAILURES) as error:
                if self._owners:
                    if isinstance(error, _NODE_FAILURES) and (not self._surveying or self._surveying.done()):
                        self._surveying = asyncio.create_task(self._look_for_successor(node))
                    raise
                if has_reconnected or not is_from_a_replica(error) or not self._leave(client):
                    raise
                has_reconnected = True
            finally:
                await self._close_if_outlived(client)

    async def _close_if_outlived(self, client: Redis) -> None:
        """A command that was under way at the close, or came after it, has connected again."""
        if self._is_closed:
            await _close(client)

    def _leave(self, demoted: Redis) -> bool:
        """False if it is too soon to reconnect again."""
        now = asyncio.get_running_loop().time()
        if demoted is self._clients[SEED] and now - self._reconnected_at >= _RECONNECT_EVERY_S:
            self._reconnected_at = now
            self.reconnect()
            self._on_demotion()
        return demoted is not self._clients[SEED]

    async def refresh_slots(self) -> list[Node]:
        """Learn afresh where each slot is, and give the primaries in order. A lone server is `SEED`."""
        if self._database and not self._refreshed:
            await self._check_database()
        *others, last = list(self._clients)
        for node in others:
            with suppress(*_NODE_FAILURES):
                return await self._refresh_from(node)
        return await self._refresh_from(last)

    async def _check_database(self) -> None:
        """redis-py keeps a connection whose SELECT has failed, and that one is on database 0.

        A URL with such a database has always worked for that reason, so it is reported and not refused.
        """
        database, lacking = self._database, None
        async with open_client(self._url, self._timeout_s, 0) as client:
            with suppress(exceptions.ResponseError):
                await client.execute_command("CLUSTER", "SLOTS")  # type: ignore[no-untyped-call]
                lacking = "on a cluster only database 0 is supported"
            try:
                if not lacking:
                    await client.execute_command("SELECT", database)  # type: ignore[no-untyped-call]
            except exceptions.ResponseError as error:
                if not any(words in str(error) for words in _SELECT_REFUSALS):
                    raise
                lacking = "the server refuses to select it"
        if lacking and self._database:
            self.missing_database, self._database = f"database {database}, but {lacking}", 0
            self.reconnect()

    async def _refresh_from(self, node: Node) -> list[Node]:
        try:
            ranges = await self.client(node).execute_command("CLUSTER", "SLOTS")  # type: ignore[no-untyped-call]
        except exceptions.ResponseError:
            ranges = []
        owners: dict[int, Node] = {}
        for first, last, (host, port, *_), *_ in ranges:
            owners |= dict.fromkeys(range(first, last + 1), self._named((host or b"").decode(), port, node))
        self._owners, self._refreshed = owners, True
        primaries = sorted(set(owners.values()))
        for primary in primaries:
            self.client(primary)  # so that any of them can be asked when the seed is gone
        return primaries or [SEED]

    async def _look_for_successor(self, failed: Node) -> None:
        with suppress(exceptions.RedisError, OSError):
            if failed not in (SEED, *await self.refresh_slots()) and failed in self._clients:
                await self._clients.pop(failed).aclose()

    def _named(self, host: str, port: int, told_by: Node) -> Node:
        """No host means the same host as the node that told."""
        if host in ("", "?"):
            host = told_by.rpartition(":")[0] or urlsplit(self._url).hostname or "localhost"
        return f"{host}:{port}"


class Script:
    """A Lua script whose keys share a slot."""

    def __init__(self, router: SlotRouter, source: str) -> None:
        self._router = router
        self._source = source
        self._sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()

    def command(self, keys: Sequence[str], arguments: Sequence[Any] = ()) -> Command:
        return lambda client: client.evalsha(self._sha, len(keys), *keys, *arguments)

    def __call__(self, keys: Sequence[str], arguments: Sequence[Any] = ()) -> Awaitable[Any]:
        return self._router.run(keys[0], self.command(keys, arguments), self._source)


async def _close(client: Redis, after_s: float = 0) -> None:
    if after_s:
        await asyncio.sleep(after_s)
    with suppress(exceptions.RedisError, OSError):
        await client.aclose()


async def _send(client: Redis, command: Command, script: str | None, *, asking: bool) -> Any:
    try:
        return await (_send_asking(client, command) if asking else command(client))
    except exceptions.NoScriptError:
        assert script
        await client.script_load(script)
    return await (_send_asking(client, command) if asking else command(client))


async def _send_asking(client: Redis, command: Command) -> Any:
    async with client.pipeline(transaction=False) as batch:
        batch.execute_command("ASKING")
        command(batch)
        _, reply = await batch.execute(raise_on_error=False)
    if isinstance(reply, Exception):
        raise reply
    return reply
