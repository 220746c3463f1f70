"""The directory in which the embedded Valkey keeps its append-only file."""

from __future__ import annotations

import asyncio
import fcntl
import logging
import os
import shutil
from pathlib import Path

from acoca.memory.layout import PREFIX

log = logging.getLogger(__name__)

_FOLDER = "appendonly"
# Named after the format of the keys, so that those of another format are not kept for ever.
_FILE = PREFIX.strip(":").replace(":", "-") + ".aof"
_LOCK_ATTEMPTS = 25
_LOCK_PAUSE_S = 0.02


class CacheDirectory:
    """`cache/` in the data directory. One server has it at a time, and inherits `lock` to keep it so."""

    def __init__(self, path: Path, lock: int) -> None:
        self.path = path
        self.lock = lock

    @classmethod
    async def claim(cls, data_dir: Path, is_first_run: bool) -> CacheDirectory | None:
        """None, with a line in the log, if it is in use or cannot be used."""
        path, lock = data_dir.absolute() / "cache", None
        try:
            if data_dir.is_file():
                return None  # The records refuse to start, and say why.
            for folder in (data_dir, path):
                folder.mkdir(0o700, parents=True, exist_ok=True)
            lock = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
            await _lock(lock)
            os.fchmod(lock, 0o700)
            directory = cls(path, lock)
            if not directory.has_file():
                directory.clear()
                if not is_first_run:
                    log.info("The cache starts empty: %s has none saved in this version's format.", path)
        except OSError as error:
            if lock is not None:
                os.close(lock)
            cause = "another platform is using it" if isinstance(error, BlockingIOError) else error.strerror
            log.warning("The cache starts empty, and is not saved in %s: %s.", path, cause)
            return None
        return directory

    @property
    def settings(self) -> dict[str, str]:
        return {
            "dir": str(self.path),
            "appendonly": "yes",
            "appenddirname": _FOLDER,
            "appendfilename": _FILE,
            # A change is handed to the kernel before it is acknowledged, which `everysec` does not promise.
            "appendfsync": "no",
            "auto-aof-rewrite-percentage": "100",
            "auto-aof-rewrite-min-size": "16mb",
        }

    def has_file(self) -> bool:
        return (self.path / _FOLDER / f"{_FILE}.manifest").is_file()

    def remove_leftovers(self) -> None:
        """Those of a rewrite that was killed."""
        for leftover in self.path.glob("temp-*.aof"):
            leftover.unlink(missing_ok=True)

    def clear(self) -> None:
        shutil.rmtree(self.path / _FOLDER, ignore_errors=True)

    def close(self) -> None:
        os.close(self.lock)


async def _lock(descriptor: int) -> None:
    """The server of a platform that was just killed holds the lock for a moment longer."""
    for attempts_left in reversed(range(_LOCK_ATTEMPTS)):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            if not attempts_left:
                raise
            await asyncio.sleep(_LOCK_PAUSE_S)
