"""The journal's files. Whoever holds a segment's lock may ship and remove it; death releases the lock."""

from __future__ import annotations

import errno
import fcntl
import mmap
import os
import re
import uuid
from pathlib import Path

from acoca.domain.errors import ConfigError

FORMAT_VERSION = 2
"""In 2, a retrieval's entry may name who caused it. An entry of format 1 is valid as it is."""
SEGMENT_BYTES = 2 * 2**20
JOURNAL_BYTES = 2**30

_SUFFIX = ".journal"
_HEADER = re.compile(rb"acoca journal (\d+)\n")
_LONGEST_HEADER_BYTES = 32


class Segment:
    """A locked file. Its name is never used again, so the store can track how much of it is shipped."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self.path = path
        self.name = path.stem
        self._descriptor = descriptor

    def read(self, start: int, end: int | None = None) -> tuple[bytes, int]:
        """The entries between two offsets (by default, to the last), and the offset after them."""
        start = max(start, _entries_start(self.path, os.pread(self._descriptor, _LONGEST_HEADER_BYTES, 0)))
        if end is None:
            end = os.fstat(self._descriptor).st_size
        written = os.pread(self._descriptor, max(0, end - start), start).rstrip(b"\0")
        return written, start + len(written)

    def sync(self) -> None:
        os.fsync(self._descriptor)

    def remove(self) -> None:
        """Gone for good on return, power cut or not: only then may the store forget the segment."""
        self.path.unlink(missing_ok=True)
        _sync_folder(self.path.parent)

    def close(self) -> None:
        os.close(self._descriptor)


class OpenSegment(Segment):
    """A segment that this process appends to. What is written to `memory` is the kernel's at once."""

    def __init__(self, path: Path, descriptor: int, size_bytes: int) -> None:
        super().__init__(path, descriptor)
        header = b"acoca journal %d\n" % FORMAT_VERSION
        os.pwrite(descriptor, header, 0)
        _reserve(descriptor, len(header), size_bytes)
        self.sync()
        _sync_folder(path.parent)
        self.memory = mmap.mmap(descriptor, size_bytes)
        self.memory.seek(len(header))

    def close(self) -> None:
        self.memory.close()
        super().close()


class SegmentFolder:
    """The segments of every process that shares a data directory. Methods raise `OSError`."""

    def __init__(
        self, path: Path, role: str, segment_bytes: int = SEGMENT_BYTES, journal_bytes: int = JOURNAL_BYTES
    ) -> None:
        self._path = path
        self._role = role
        self._segment_bytes = segment_bytes
        self._max_segments = journal_bytes // segment_bytes

    def paths(self) -> list[Path]:
        return [path for path in self._path.iterdir() if path.suffix == _SUFFIX]

    def check_formats(self) -> None:
        """Raises `ConfigError` if a segment is not one that this version can ship."""
        for path in self.paths():
            try:
                with path.open("rb") as file:
                    _entries_start(path, file.read(_LONGEST_HEADER_BYTES))
            except FileNotFoundError:
                continue  # Another process has just shipped it.

    def create(self) -> OpenSegment:
        """A new segment with all its disk space reserved, so that a full disk shows here and not later."""
        if len(self.paths()) >= self._max_segments:
            raise OSError(errno.ENOSPC, "it is full of entries that the ledger has not yet taken")
        # Each refused query comes here, and must not fill the last of the disk only to learn the same.
        disk = os.statvfs(self._path)
        if disk.f_blocks and disk.f_bfree * disk.f_frsize < self._segment_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        while True:
            path = self._path / f"{self._role}-{uuid.uuid4().hex}{_SUFFIX}"
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
            try:
                # Until it is locked, the empty file looks abandoned, and another process may take it away.
                if _lock(path, descriptor):
                    return OpenSegment(path, descriptor, self._segment_bytes)
            except OSError:
                os.close(descriptor)
                path.unlink(missing_ok=True)
                raise
            os.close(descriptor)

    def adopt(self, path: Path) -> Segment | None:
        """The segment, unless someone holds it or it is gone."""
        try:
            descriptor = os.open(path, os.O_RDWR)
        except FileNotFoundError:
            return None
        locked = False
        try:
            locked = _lock(path, descriptor)
        finally:
            if not locked:
                os.close(descriptor)
        return Segment(path, descriptor) if locked else None


def _lock(path: Path, descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    # Between our open and our lock, its holder may have shipped and removed the file, and the store
    # forgotten it. Shipping it again would count every entry twice.
    return path.exists()


def _entries_start(path: Path, head: bytes) -> int:
    if not head.strip(b"\0"):
        return 0  # Its maker died before writing the header.
    header = _HEADER.match(head)
    if not header:
        raise ConfigError(f"{path} is not a journal segment, or its header is damaged; move it elsewhere")
    if int(header[1]) > FORMAT_VERSION:
        raise ConfigError(
            f"{path} has journal format {int(header[1])}, and this acoca reads up to {FORMAT_VERSION}; "
            "upgrade acoca or use another data directory"
        )
    return header.end()


def _reserve(descriptor: int, start: int, end: int) -> None:
    # Real zeros, unlike posix_fallocate, take their space on every system, macOS included.
    while start < end:
        start += os.pwrite(descriptor, bytes(end - start), start)


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
