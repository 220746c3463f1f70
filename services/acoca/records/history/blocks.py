"""Readings as blocks: compressed JSON, each holding the entities of one shard.

A database row for each reading would cost a large feed an index page for each entity at every refresh. So
a list is split by the low bits of each id's hash, using as many bits as keep the blocks small, and an entity
is looked for in one shard at each of those depths. A few entities get a shard each.
"""

from __future__ import annotations

import time
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import NamedTuple

import msgspec
from msgspec import Raw

from acoca.interfaces.history import Instant, Reading, Series
from acoca.records.history.store import BLOCK_SPAN_MS, Block

_BLOCK_ROWS = 256
_BLOCK_BYTES = 32 * 2**10
_LARGEST_BLOCK_BYTES = 2 * 2**20
_FEWEST_SHARING = 16
_DEEPEST_SHARED = 14
_OWN_DEPTH = 32
_ROWS_PER_TURN = 1_000
_PAUSE_S = 0.000_1


class Readings(NamedTuple):
    """`ids`, `times_ms` and `values` run parallel. The attributes in `static` are to be left out."""

    type: str
    provider: str
    static: Sequence[str]
    ids: list[str]
    times_ms: list[Instant]
    values: list[bytes]


class _Body(msgspec.Struct, array_like=True):
    """`offsets_ms` count from the block's `first_ms`. `rows` is a list of objects."""

    provider: str
    ids: list[str]
    offsets_ms: list[int]
    rows: Raw


_encode = msgspec.json.encode
_decode_body = msgspec.json.Decoder(_Body).decode
_split_list = msgspec.json.Decoder(list[Raw]).decode
_split_row = msgspec.json.Decoder(dict[str, Raw]).decode
_split_rows = msgspec.json.Decoder(list[dict[str, Raw]]).decode


def in_turns(count: int) -> Iterator[slice]:
    """Slices of `count` rows, for a worker thread, which lets go of the GIL between them.

    Otherwise the event loop would wait out the interpreter's switch interval after every system call.
    """
    for start in range(0, count, _ROWS_PER_TURN):
        if start:
            time.sleep(_PAUSE_S)
        yield slice(start, start + _ROWS_PER_TURN)


def shards_of(entity: str) -> list[int]:
    """Every shard that may hold the entity."""
    return [_shard(entity, depth) for depth in (*range(_DEEPEST_SHARED + 1), _OWN_DEPTH)]


def pack(readings: Readings) -> Iterator[Block]:
    ids, times_ms = readings.ids, readings.times_ms
    every_row = range(len(ids))
    by_span: defaultdict[int, list[int]] = defaultdict(list)
    size_bytes = 0
    for turn in in_turns(len(ids)):
        size_bytes += sum(map(len, readings.values[turn]))
        for row in every_row[turn]:
            by_span[times_ms[row] // BLOCK_SPAN_MS].append(row)
    for rows in by_span.values():
        depth = _depth(len(rows), size_bytes * len(rows) // len(ids))
        by_shard: defaultdict[int, list[int]] = defaultdict(list)
        for turn in in_turns(len(rows)):
            for row in rows[turn]:
                by_shard[_shard(ids[row], depth)].append(row)
        for shard, members in by_shard.items():
            for some in _fitting(readings, members):
                yield _block(readings, shard, some)


def unpack(block: Block, series: Series) -> Reading | None:
    """None if the block lacks the entity, or its provider the attribute."""
    body = _decode_body(zlib.decompress(block.body))
    try:
        row = body.ids.index(series.entity)
        value = _split_row(_split_list(body.rows)[row])[series.attribute]
    except (ValueError, KeyError):
        return None
    # Without the copy, the value would keep the whole block in memory.
    return Reading(block.first_ms + body.offsets_ms[row], body.provider, value.copy())


def _shard(entity: str, depth: int) -> int:
    """The leading 1 keeps the depths apart."""
    return (1 << depth) | (zlib.crc32(entity.encode()) & ((1 << depth) - 1))


def _depth(rows: int, size_bytes: int) -> int:
    if rows < _FEWEST_SHARING:
        return _OWN_DEPTH
    return min(_DEEPEST_SHARED, max(rows // _BLOCK_ROWS, size_bytes // _BLOCK_BYTES).bit_length())


def _fitting(readings: Readings, members: list[int]) -> Iterator[list[int]]:
    """Depth bounds the mean block. Ids that hash alike must not make one that a store cannot hold."""
    size_bytes = sum(len(readings.values[row]) + len(readings.ids[row]) for row in members)
    if size_bytes <= _LARGEST_BLOCK_BYTES or len(members) == 1:
        yield members
    else:
        yield from _fitting(readings, members[: len(members) // 2])
        yield from _fitting(readings, members[len(members) // 2 :])


def _block(readings: Readings, shard: int, members: list[int]) -> Block:
    rows = b"[%b]" % b",".join([readings.values[row] for row in members])
    if readings.static:
        split = _split_rows(rows)  # The values themselves stay encoded.
        for name in readings.static:
            for row_values in split:
                row_values.pop(name, None)
        rows = _encode(split)
    times_ms = [readings.times_ms[row] for row in members]
    first_ms = min(times_ms)
    ids = [readings.ids[row] for row in members]
    body = _encode(_Body(readings.provider, ids, [at_ms - first_ms for at_ms in times_ms], Raw(rows)))
    digest = int.from_bytes(blake2b(body, digest_size=8).digest(), signed=True)
    return Block(readings.type, shard, first_ms, max(times_ms), digest, zlib.compress(body, 1))
