"""Rows in chunks, so that a version of a table shares all but the changed chunks with the last."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from acoca.cdql.values import Row

_CHUNK_BITS = 6
_CHUNK_ROWS = 1 << _CHUNK_BITS
_IN_CHUNK = _CHUNK_ROWS - 1


class ChunkedRows(Sequence[Row]):
    """An immutable sequence of rows. Copying a plain list would touch every row's reference count."""

    __slots__ = ("_chunks", "_length")

    def __init__(self, chunks: list[list[Row]], length: int) -> None:
        self._chunks = chunks
        self._length = length

    @classmethod
    def of(cls, rows: list[Row]) -> ChunkedRows:
        return cls([rows[at : at + _CHUNK_ROWS] for at in range(0, len(rows), _CHUNK_ROWS)], len(rows))

    def replacing(self, rows_by_position: Iterable[tuple[int, Row]]) -> ChunkedRows:
        chunks = list(self._chunks)
        for position, row in rows_by_position:
            if chunks[number := position >> _CHUNK_BITS] is self._chunks[number]:
                chunks[number] = list(chunks[number])
            chunks[number][position & _IN_CHUNK] = row
        return ChunkedRows(chunks, self._length)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Row]:
        return chain.from_iterable(self._chunks)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is not slice:
            position = index if index >= 0 else range(self._length)[index]
            return self._chunks[position >> _CHUNK_BITS][position & _IN_CHUNK]
        start, stop, step = index.indices(self._length)
        if step != 1:
            return list(self)[index]
        rows = list(chain.from_iterable(self._chunks[start >> _CHUNK_BITS : (stop >> _CHUNK_BITS) + 1]))
        return rows[start & _IN_CHUNK :][: max(0, stop - start)]
