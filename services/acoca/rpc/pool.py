"""Client-side load balancing among the replicas of one service."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
from collections import Counter
from collections.abc import Collection, Iterable

from acoca.config import LiveConfig
from acoca.domain.errors import Unavailable
from acoca.rpc import health
from acoca.rpc.discovery import PeerAddress, endpoints_of
from acoca.rpc.problems import unavailable
from acoca.rpc.replica import FAULTS, Replica
from acoca.rpc.security import Security

SILENCE_S = 2 * health.HEARTBEAT_S
"""A replica whose last heartbeat is this much older than another's is skipped."""
_START_S = 2.0
_DELISTED_LINGER_S = 30.0
"""Kubernetes takes a pod out of DNS as it begins to drain, while calls to it are still under way."""


class Pool:
    """The connections to one service's replicas.

    Replicas are told apart by the identity that they announce, so one with two addresses counts once.
    """

    def __init__(self, role: str, addresses: Collection[str], config: LiveConfig, security: Security) -> None:
        self._role = role
        self._config = config
        self._security = security
        self._listed: dict[str, set[PeerAddress] | None] = dict.fromkeys(addresses)
        self._replicas: dict[PeerAddress, Replica] = {}
        self._delisted: dict[Replica, asyncio.Task[None]] = {}
        self.reachable: list[Replica] = []
        self._preferred: list[Replica] = []
        self.lively: list[Replica] = []
        self._turns: Counter[str] = Counter()
        self._news = asyncio.Event()
        self._start_ends_at = 0.0
        self._following = [asyncio.create_task(self._follow(address)) for address in self._listed]

    def choose(self, method: str, key: bytes | None, besides: Replica | None = None) -> Replica | None:
        """Each in turn or, given a `key`, its owner: the same one for every caller (rendezvous hashing).

        An owner that is only slow keeps what it owns, until its connection is given up.
        """
        among = self.lively if key is None else self._preferred
        if besides:
            among = _without(among, besides) or _without(self.reachable, besides)
        if len(among) < 2:
            return among[0] if among else None
        if key is not None:
            return max(among, key=lambda each: hashlib.blake2b(each.identity.encode() + key).digest())
        # By method, or two calls that alternate would each keep to one of two replicas.
        self._turns[method] += 1
        return among[self._turns[method] % len(among)]

    async def first_choice(self, method: str, key: bytes | None) -> Replica:
        """As `choose`, but waits for a first connection that is being made. Raises `Unavailable`."""
        await self.settled()
        if replica := self.choose(method, key):
            return replica
        raise self.absence()

    async def settled(self) -> None:
        """Wait for the first look-ups and connections, though only for a moment after the first need."""
        self._start_ends_at = self._start_ends_at or asyncio.get_running_loop().time() + _START_S
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(self._start_ends_at):
                while not self.reachable and self._is_starting():
                    await self._news.wait()

    async def connected(self) -> None:
        while not self.reachable:
            await self._news.wait()

    def fault(self) -> str | None:
        """What is wrong, if no replica can be called and the secret or TLS is to blame."""
        faults = (FAULTS[each.state] for each in self._replicas.values() if each.state in FAULTS)
        return None if self.reachable else next(faults, None)

    def absence(self) -> Unavailable:
        return unavailable(self._role, self.fault() or "cannot be reached")

    async def close(self) -> None:
        replicas = [*self._replicas.values(), *self._delisted]
        tasks = [*self._following, *self._delisted.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._replicas.clear()
        self._delisted.clear()
        self._rank()
        await asyncio.gather(*(replica.close() for replica in replicas))

    def _is_starting(self) -> bool:
        connecting = any(each.state == "connecting" for each in self._replicas.values())
        return connecting or None in self._listed.values()

    def _has_ready(self) -> bool:
        return any(each.state == "ready" for each in self.reachable)

    async def _follow(self, address: str) -> None:
        async for endpoints in endpoints_of(address, self._has_ready):
            self._listed[address] = endpoints
            wanted = {endpoint for listed in self._listed.values() for endpoint in listed or ()}
            for new in wanted - self._replicas.keys():
                self._replicas[new] = Replica(self._role, new, self._config, self._security, self._rank)
            for gone in self._replicas.keys() - wanted:
                replica = self._replicas.pop(gone)
                self._delisted[replica] = asyncio.create_task(self._let_go(replica))
            self._rank()

    async def _let_go(self, replica: Replica) -> None:
        await asyncio.sleep(_DELISTED_LINGER_S)
        await replica.close()
        del self._delisted[replica]

    def _rank(self) -> None:
        """One that is not ready is still called while none is: it may well have the answer."""
        # One answer of DNS may replace every address, and connecting to the new ones takes a moment.
        connected = _connected(self._replicas.values()) or _connected(self._delisted)
        self.reachable = list({each.identity: each for each in connected}.values())
        self._preferred = [each for each in self.reachable if each.state == "ready"] or self.reachable
        # Measured against the others and not the clock, so that a stall in this process blames nobody.
        latest_at = max((each.heard_at for each in self._preferred), default=0.0)
        self.lively = [each for each in self._preferred if latest_at - each.heard_at < SILENCE_S]
        self._news.set()
        self._news = asyncio.Event()


def _connected(replicas: Iterable[Replica]) -> list[Replica]:
    return [each for each in replicas if each.state in ("ready", "unready")]


def _without(replicas: list[Replica], unwanted: Replica) -> list[Replica]:
    return [each for each in replicas if each.identity != unwanted.identity]
