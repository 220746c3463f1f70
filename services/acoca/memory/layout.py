"""The layout of keys in Redis, and the encoding of a snapshot.

Each source has a head, and a hash of entity id -> JSON object of attributes. The rows travel in pages. Beside
them the hash holds an index of each page, under a field that no id can have and that names the write it
belongs to. So a head and rows of different writes never pass for a snapshot, and ids come back in order
without sorting.
"""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from msgspec import Struct

from acoca.domain.context import Snapshot, Source

PREFIX = "acoca:1:"
"""The number is the format version. Keys of any other are neither read nor touched."""
HEADS = PREFIX + "{*}:head"
CHANGE_STREAM = PREFIX + "{changes}"
SITE_METADATA = PREFIX + "{site}"

PAGE_ROWS = 1_000
PAGE_BYTES = 512 * 2**10


class Keys(NamedTuple):
    """All in one cluster slot. `previous` briefly keeps replaced rows, for readers part-way through them."""

    head: str
    rows: str
    previous: str

    @classmethod
    def of(cls, source: Source) -> Keys:
        named = msgspec.msgpack.encode((source.provider, source.revision, source.bound))
        return cls.beside(f"{PREFIX}{{{hashlib.blake2b(named, digest_size=16).hexdigest()}}}:head")

    @classmethod
    def beside(cls, head: str) -> Keys:
        stem = head.removesuffix("head")
        return cls(head, stem + "rows", stem + "previous")

    @property
    def absent(self) -> str:
        """Never written. A cluster refuses a script that names it while the slot moves.

        Otherwise a commit that found all its keys would start, and be stopped half-way at one it had renamed.
        """
        return self.head.removesuffix("head") + "absent"

    def staging(self, token: bytes) -> str:
        return f"{self.head.removesuffix('head')}staging:{token.decode()}"


class Head(Struct, frozen=True):
    """`snapshot` is without its rows."""

    snapshot: Snapshot
    rows: int
    pages: int
    size_bytes: int = 0


class _Index(Struct, array_like=True):
    ids: list[str]  # first, where the scripts look for it
    row_times: list[float]
    checksum: int


class Damaged(Exception):
    """What Redis gave is not what was written."""


_head = msgspec.msgpack.Decoder(Head)
_index = msgspec.msgpack.Decoder(_Index)


def encode_head(snapshot: Snapshot, pages: int) -> bytes:
    bare = msgspec.structs.replace(snapshot, ids=[], values=[], row_times=[])
    return msgspec.msgpack.encode(Head(bare, len(snapshot.ids), pages, snapshot.count_bytes()))


def decode_head(encoded: bytes) -> Head:
    try:
        return _head.decode(encoded)
    except (msgspec.DecodeError, ValueError):
        raise Damaged from None


def page_spans(values: list[bytes]) -> Iterator[slice]:
    """At least one, so that an empty snapshot has an index too. A single large row is a page."""
    start = 0
    while True:
        rows = PAGE_ROWS
        while rows > 1 and sum(map(len, values[start : start + rows])) > PAGE_BYTES:
            rows //= 2
        yield slice(start, start + rows)
        start += rows
        if start >= len(values):
            return


def encode_page(snapshot: Snapshot, span: slice, token: bytes, number: int) -> list[str | bytes]:
    """Fields and values in turn, as HSET takes them."""
    ids, values = snapshot.ids[span], snapshot.values[span]
    index = _Index(ids, snapshot.row_times[span], zlib.crc32(b"".join(values)))
    fields: list[str | bytes] = [b"\xff%b:%d" % (token, number), msgspec.msgpack.encode(index)]
    for row in zip(ids, values, strict=True):
        fields += row
    return fields


def append_page(snapshot: Snapshot, page: list[bytes] | None) -> None:
    """Add a page, as the scripts return it, to a snapshot that is being read."""
    if not page:
        raise Damaged
    values = page[1:]
    try:
        index, checksum = _index.decode(page[0]), zlib.crc32(b"".join(values))
    except (msgspec.DecodeError, ValueError, TypeError):  # a row that is gone comes as None
        raise Damaged from None
    if checksum != index.checksum or len(values) != len(index.ids):
        raise Damaged
    snapshot.ids.extend(index.ids)
    snapshot.values.extend(values)
    snapshot.row_times.extend(index.row_times)
