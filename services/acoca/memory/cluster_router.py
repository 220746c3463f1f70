"""The slot router, for one Redis server or a Redis Cluster. It detects which at first use.

redis-py's cluster client fails a command rather than wait for a free connection, and gives up on TRYAGAIN
sooner than a slot of large keys can move. Every command here has one slot, so routing takes little.
"""

from __future__ import annotations

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from redis import exceptions
from redis.asyncio import Redis
from redis.crc import key_slot

from acoca.memory.connection import heeding_cancellation, open_client

Node = str
"""`HOST:PORT`, or `SEED`."""

SEED: Node = ""
"""The server that the URL names."""

Command = Callable[[Redis], Any]

_MOVING_PAUSE_S = 0.01
_MOVING = (exceptions.AskError, exceptions.TryAgainError)
_NODE_FAILURES = (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.ClusterDownError, OSError)


class SlotRouter:
    """Routes each command to the node that owns its key's slot. Methods raise what redis-py raises."""

    def __init__(self, url: str, timeout_s: float) -> None:
        self._url = urlsplit(url)
        self._timeout_s = timeout_s
        self.seed = open_client(url, timeout_s)
        self._clients = {SEED: self.seed}
        self._owners: dict[int, Node] = {}
        self._refreshed = False
        self._surveying: asyncio.Task[None] | None = None

    async def aclose(self) -> None:
        if self._surveying:
            self._surveying.cancel()
            await asyncio.wait([self._surveying])
        for client in list(self._clients.values()):
            with suppress(exceptions.RedisError, OSError):
                await client.aclose()

    def client(self, node: Node) -> Redis:
        if node not in self._clients:
            account, at, _ = self._url.netloc.rpartition("@")
            host, _, port = node.rpartition(":")
            netloc = f"{account}{at}[{host}]:{port}" if ":" in host else account + at + node
            scheme = "rediss" if self._url.scheme == "rediss" else "redis"
            self._clients[node] = open_client(f"{scheme}://{netloc}?{self._url.query}", self._timeout_s)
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
        while True:
            node = self._owners.get(slot, SEED) if importer is None else importer
            try:
                with heeding_cancellation():
                    return await _send(self.client(node), command, script, asking=importer is not None)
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
            except _NODE_FAILURES:
                if self._owners and (self._surveying is None or self._surveying.done()):
                    self._surveying = asyncio.create_task(self._look_for_successor(node))
                raise

    async def refresh_slots(self) -> list[Node]:
        """Learn afresh where each slot is, and give the primaries in order. A lone server is `SEED`."""
        *others, last = list(self._clients)
        for node in others:
            with suppress(*_NODE_FAILURES):
                return await self._refresh_from(node)
        return await self._refresh_from(last)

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
            host = told_by.rpartition(":")[0] or self._url.hostname or "localhost"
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
