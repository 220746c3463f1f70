"""The configuration in force."""

from collections.abc import Awaitable, Callable

from acoca.config.platform import Config


class LiveConfig:
    """An observable holder of the current configuration, which a reload replaces.

    Services read `current` at each use, or `follow` it to keep something derived from it up to date.

    `serial` counts the registry's writes that are in force. It travels with each call to another process,
    which first uses its `catch_up`, if it has one, so that no callee is behind its caller.
    """

    def __init__(self, config: Config) -> None:
        self.current = config
        self.serial = 0
        self.catch_up: Callable[[int], Awaitable[None]] | None = None
        self._followers: list[Callable[[Config], None]] = []

    def follow(self, follower: Callable[[Config], None]) -> None:
        """Call `follower` now, and after every change."""
        self._followers.append(follower)
        follower(self.current)

    def replace(self, config: Config) -> None:
        self.current = config
        for follower in self._followers:
            follower(config)
