"""An allocator's checkpoint: what it has learnt, as one NumPy archive. Nothing in it is pickled."""

from __future__ import annotations

import io
import logging
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

from acoca.allocation.allocator import Allocator, Arrays
from acoca.checkpoint_file import read_checkpoint, require_format, write_checkpoint
from acoca.domain.errors import ConfigError

log = logging.getLogger(__name__)

FORMAT = 1


class AllocatorCheckpoint:
    """One allocator's checkpoint file.

    `settings` names what the learning depends on. Both methods block, and are safe in any thread.
    """

    def __init__(self, path: Path, settings: str) -> None:
        self._path = path
        self._settings = settings
        self._may_replace = True
        self._writing = threading.Lock()

    def restored(self, make: Callable[[], Allocator]) -> Allocator:
        """An allocator with what was saved, or a fresh one and a line in the log if that cannot be used."""
        found = []

        def restore(content: bytes) -> None:
            with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
                require_format(self._path, int(archive["format"]), FORMAT)
                if str(archive["settings"]) != self._settings:
                    log.warning("the checkpoint %s is for other settings; learning starts afresh", self._path)
                    return
                allocator = make()
                allocator.restore(dict(archive))
            found.append(allocator)

        try:
            read_checkpoint(self._path, restore)
        except ConfigError as error:  # Cache operations is serving by now, so it cannot refuse to start.
            self._may_replace = False
            log.warning("%s. Meanwhile learning starts afresh, and is not saved", error)
        return found[0] if found else make()

    def save(self, learnt: Arrays) -> None:
        if self._may_replace:
            content = io.BytesIO()
            np.savez(content, allow_pickle=False, format=FORMAT, settings=self._settings, **learnt)
            with self._writing:
                write_checkpoint(self._path, content.getvalue())
