"""Configuration reloading on SIGHUP."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from acoca.config import Config
from acoca.config.sites import misplaced
from acoca.domain.errors import ConfigError
from acoca.registry.file import ConfigFile, config_file, reloaded
from acoca.runtime.config_file import parse_config, read_text
from acoca.runtime.lifecycle import cancel, run_forever

log = logging.getLogger(__name__)


class LiveFile:
    """The configuration file as last loaded."""

    def __init__(self, file: ConfigFile) -> None:
        self.current = file
        self._followers: list[Callable[[ConfigFile], None]] = []

    def follow(self, follower: Callable[[ConfigFile], None]) -> None:
        """Call `follower` now, and after every reload."""
        self._followers.append(follower)
        follower(self.current)

    def replace(self, file: ConfigFile) -> None:
        self.current = file
        for follower in self._followers:
            follower(file)


def read_file(path: Path) -> ConfigFile:
    """Raises `ConfigError`."""
    text = read_text(path)
    return config_file(_at_site(parse_config(text, str(path), os.environ)), text)


def _at_site(config: Config) -> Config:
    """`--site` comes before `cache.site`."""
    if not (site := os.environ.get("ACOCA_SITE")):
        return config
    if fault := misplaced(site, config.cache.sites):
        raise ConfigError(f"--site (ACOCA_SITE): {fault}")
    return config.model_copy(update={"cache": config.cache.model_copy(update={"site": site})})


@asynccontextmanager
async def reloading(file: LiveFile, path: Path) -> AsyncIterator[None]:
    """Signals that come during a reload make one more."""
    asked = asyncio.Event()

    async def reload() -> None:
        while await asked.wait():
            asked.clear()
            try:
                if not path.is_file():  # A pipe has been used up, and reading it again could wait for ever.
                    raise ConfigError(f"{path}: there is no such regular file.")
                new = await asyncio.to_thread(read_file, path)
            except ConfigError as error:
                log.error("not reloaded, so the old configuration stays in force: %s", error.detail)
            else:
                file.replace(reloaded(file.current, new))
                log.info("reloaded %s", path)

    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
    task = asyncio.create_task(run_forever("reloading", reload))
    try:
        yield
    finally:
        await cancel(task)
