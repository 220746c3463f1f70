"""Takes group and other access from the files that are already in the data directory.

An earlier version made them readable, and Kubernetes adds group access to a volume with an `fsGroup`.
"""

from __future__ import annotations

import logging
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from acoca.policies import AGENTS, ALLOCATORS

_SHARED = stat.S_IRWXG | stat.S_IRWXO

log = logging.getLogger(__name__)


def make_private(data_dir: Path) -> None:
    """Whatever cannot be changed gets one warning in all.

    The directory itself stays as it is: it may hold the user's own files, or be a volume's root, whose
    mode tells the kubelet whether to change every file again.
    """
    refusals = [f"{path}: {cause}" for path in _own_paths(data_dir) if (cause := _restrict(path))]
    if refusals:
        log.warning(
            "other users may be able to read %d of the data directory's files and folders, "
            "which cannot be made private (%s)",
            len(refusals),
            refusals[0],
        )


def _own_paths(data_dir: Path) -> Iterator[Path]:
    for name in ("records", "history", "statistics", "readings"):
        # SQLite follows a link, and gives the files beside the database the database's mode.
        database = os.path.realpath(data_dir / f"{name}.sqlite")
        yield from (Path(database + suffix) for suffix in ("", "-wal", "-shm", "-journal"))
    journal, checkpoints = data_dir / "journal", data_dir / "checkpoints"
    yield from (journal, *journal.glob("*.journal"), checkpoints)
    for policy in (*AGENTS, *ALLOCATORS):
        for extension in ("json", "npz"):
            yield from (checkpoints / f"{policy}.{extension}{end}" for end in ("", ".draft", ".damaged"))


def _restrict(path: Path) -> str | None:
    """Why it stays open to others, if it does. Nothing is opened: a close would release SQLite's locks."""
    try:
        found = path.lstat()
        if stat.S_ISLNK(found.st_mode) or not found.st_mode & _SHARED:
            return None
        if found.st_uid != os.geteuid():
            return "it belongs to another user"
        path.chmod(stat.S_IMODE(found.st_mode) & ~_SHARED)
        return "the file system ignores modes" if path.lstat().st_mode & _SHARED else None
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        return error.strerror
