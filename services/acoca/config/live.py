"""The configuration in force."""

import time
from collections.abc import Awaitable, Callable
from math import inf

from acoca.config.platform import Config
from acoca.domain.context import Source
from acoca.domain.freshness import is_from_the_future
from acoca.domain.purges import Purges, last_purge_at
from acoca.domain.writes import WriteTimes


class LiveConfig:
    """An observable holder of the current configuration, which a reload replaces.

    Services read `current` at each use, or `follow` it to keep something derived from it up to date.

    `serial` counts the registry's writes that are in force. It travels with each call to another process,
    which first uses its `catch_up`, if it has one, so that no callee is behind its caller.
    `purges` come with the registry's writes too, and the followers are called when they change.
    `writes` are those through a proxy that this process has been told of, and count as purges.
    """

    def __init__(self, config: Config) -> None:
        self.current = config
        self.serial = 0
        self.purges: Purges = {}
        self.writes = WriteTimes()
        self.catch_up: Callable[[int], Awaitable[None]] | None = None
        self._followers: list[Callable[[Config], None]] = []

    def purged_at(self, source: Source) -> float:
        """What was requested for the source up to this time must not be served or kept."""
        at = max(last_purge_at(self.purges, source), self.writes.last_at(source))
        # After a clock is set back, a purge would otherwise make every query a paid call until its time.
        return -inf if is_from_the_future(at, time.time()) else at

    def readings_purged_at(self, provider: str) -> float:
        """For a pushed provider. It holds if a clock is set back, as later readings are stored past it."""
        return purges.at if (purges := self.purges.get(provider)) else -inf

    def follow(self, follower: Callable[[Config], None]) -> None:
        """Call `follower` now, and after every change."""
        self._followers.append(follower)
        follower(self.current)

    def replace(self, config: Config) -> None:
        self.current = config
        for follower in self._followers:
            follower(config)
