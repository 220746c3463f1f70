"""The query role's copy of all pushed providers. NumPy is imported only once there is one."""

from __future__ import annotations

import asyncio
import zlib
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from acoca.config import Config, LiveConfig
from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.interfaces.ingest import ReadingLog
from acoca.interfaces.query import AnswerWarning, Refreshes, SourceVersion
from acoca.query.cache_policy import CachePolicy
from acoca.query.selection import Step

if TYPE_CHECKING:
    from acoca.query.pushed.follower import LogFollower
    from acoca.query.pushed.merging import MergedTables
    from acoca.query.pushed.step import PushedStep

POLL_EVERY_S = 0.1
_MERGED_TABLES = 4  # of the largest size that the providers' bounds allow
_CURSOR_MARK = "|pushed:"
_CACHE_RETRY_S = 0.5

CacheRefreshes = Callable[[str, float], Awaitable[Refreshes]]
PushedSteps = Callable[[Step], "PushedStep"]
"""Makes the pushed side of each of one query's steps, all from the same views."""


class PushedProviders:
    """Follows their logs. `run` must be running, for subscriptions to hear of readings."""

    def __init__(self, config: LiveConfig, log: ReadingLog | None, clock: Clock) -> None:
        self._config = config
        self._log = log
        self._clock = clock
        self._followers: dict[str, LogFollower] = {}
        self._merged: MergedTables | None = None
        self._names: list[str] = []
        self._has_any, self._changed = asyncio.Event(), asyncio.Event()
        config.follow(self._reconfigure)

    def _reconfigure(self, config: Config) -> None:
        self._names = [name for name, provider in config.providers.items() if provider.ingest]
        self._followers = {name: each for name, each in self._followers.items() if name in self._names}
        self._merged = None
        if self._names and self._log:
            self._has_any.set()
        else:
            self._has_any.clear()

    async def run(self) -> None:
        try:
            await self._has_any.wait()
            await asyncio.to_thread(import_module, "numpy")
            while await self._has_any.wait():
                with suppress(Unavailable):
                    await self._poll()
                await asyncio.sleep(POLL_EVERY_S)
        finally:
            for follower in self._followers.values():
                follower.cancel()

    async def _poll(self) -> None:
        assert self._log
        heads = await self._log.heads(self._names)
        for name in self._names:
            follower = self._follower(name)
            if follower.fault or not follower.view or follower.view.sequence != heads.get(name, 0):
                follower.read_soon()

    def _follower(self, name: str) -> LogFollower:
        provider = self._config.current.providers.get(name)
        if not (self._log and provider and provider.ingest):
            raise Unavailable(f"The readings of {name} are not available here.", retry_after_s=1)
        purged_at = self._config.readings_purged_at(name)
        follower = self._followers.get(name)
        if not (
            follower and follower.provider.revision == provider.revision and follower.purged_at == purged_at
        ):
            from acoca.query.pushed.follower import LogFollower

            follower = self._followers[name] = LogFollower(
                name, provider, self._log, self._clock, purged_at, self._announce
            )
        return follower

    async def for_query(self, steps: Sequence[Step], policy: CachePolicy) -> PushedSteps:
        """With every reading that was acknowledged before the query. Raises `Unavailable`."""
        from acoca.query.pushed.merging import MergedTables
        from acoca.query.pushed.step import PushedStep

        sources = dict.fromkeys(read.source for step in steps for read in step.pushed)
        followers = {source: self._follower(source.provider) for source in sources}
        if any(follower.provider.revision != source.revision for source, follower in followers.items()):
            raise Unavailable("A provider was changed while the query ran.", retry_after_s=1)
        if len(followers) == 1:
            found = [await follower.current() for follower in followers.values()]
        else:
            found = await asyncio.gather(*(follower.current() for follower in followers.values()))
        views = dict(zip(followers, found, strict=True))
        merged = self._merged = self._merged or MergedTables(_max_merged_rows(self._config.current))

        def for_step(step: Step) -> PushedStep:
            faults = [
                AnswerWarning(read.source.provider, f"its latest readings may be missing. {fault}")
                for read in step.pushed
                if (fault := views[read.source][1])
            ]
            layers = [(read, views[read.source][0]) for read in step.pushed]
            return PushedStep(step, layers, faults, merged, policy)

        return for_step

    def _announce(self) -> None:
        changed, self._changed = self._changed, asyncio.Event()
        changed.set()

    def _versions(self) -> tuple[list[SourceVersion], str]:
        """Every view's version, and a digest of them all."""
        versions = [
            SourceVersion(Source(name, each.provider.revision), each.view.changed_at)
            for name, each in self._followers.items()
            if each.view
        ]
        return versions, str(zlib.crc32(repr(versions).encode()))

    async def refreshes(self, cursor: str, wait_s: float, of_cache: CacheRefreshes) -> Refreshes:
        """Those of the cache, together with the pushed providers if any has changed since `cursor`."""
        cache_cursor, _, seen = cursor.partition(_CURSOR_MARK)
        if not (self._names and cache_cursor):
            return await of_cache(cache_cursor, wait_s)
        if seen == self._versions()[1]:
            news = await self._first_news(cache_cursor, wait_s, of_cache)
        else:
            await asyncio.sleep(min(wait_s, POLL_EVERY_S / 4))  # a flood must not keep the caller spinning
            news = await _or_nothing(of_cache, cache_cursor, 0.0)
        versions, digest = self._versions()
        inputs = news.inputs + (versions if digest != seen else [])
        return Refreshes(f"{news.cursor}{_CURSOR_MARK}{digest}", news.complete, inputs, news.degraded)

    async def _first_news(self, cursor: str, wait_s: float, of_cache: CacheRefreshes) -> Refreshes:
        pushed = asyncio.create_task(self._changed.wait())
        cached = asyncio.create_task(_or_nothing(of_cache, cursor, wait_s))
        try:
            await asyncio.wait([pushed, cached], return_when=asyncio.FIRST_COMPLETED)
            return cached.result() if cached.done() else Refreshes(cursor, True, [])
        finally:
            pushed.cancel()
            cached.cancel()


async def _or_nothing(of_cache: CacheRefreshes, cursor: str, wait_s: float) -> Refreshes:
    """Readings go on arriving while the cache is away."""
    try:
        return await of_cache(cursor, wait_s)
    except Unavailable:
        await asyncio.sleep(min(wait_s, _CACHE_RETRY_S))
        return Refreshes(cursor, True, [])


def _max_merged_rows(config: Config) -> int:
    pushed = sum(each.ingest.max_entities for each in config.providers.values() if each.ingest)
    return _MERGED_TABLES * (pushed + config.cache.capacity)
