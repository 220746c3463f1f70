"""The CSV format: a list of objects, by the header. Cells are trimmed text, or null if empty."""

from __future__ import annotations

import asyncio
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from statistics import median_low

from acoca.config import Provider
from acoca.config.formats import CsvOptions
from acoca.domain.errors import ProvidersFailed
from acoca.resolver.formats.base import Decoded
from acoca.resolver.formats.charset import is_html, read_text

MAX_COLUMNS = 2_000

_DELIMITERS = "\t;,|"  # on a tie the earlier wins, since it is the rarer within a cell
_SAMPLE_ROWS = 100
_SAMPLE_BYTES = 128 * 2**10
_CELLS_PER_TURN = 10_000
_EXCEL_HINT = re.compile(rb'"?sep=([^\r\n"])"?[^\w\r\n]*(?:\r\n?|\n)', re.IGNORECASE)
_OTHER_FORMAT = re.compile(rb'\s*(?:<[?!]|<[\w:]+[^<>]*>\s*<|\{\s*["}]|\[\s*[\[\]{])')
_TOO_LONG = "csv", "a row has more cells than the header, so it is left out"
_TOO_SHORT = "csv", "a row has fewer cells than the header, so its last columns are null"

csv.field_size_limit(2**31 - 1)  # limits.reply_size is the bound; a cell may hold a long polygon


@dataclass(frozen=True, slots=True)
class CsvFormat:
    """The `Format` of CSV replies."""

    options: CsvOptions = field(default_factory=CsvOptions)
    encoding: str | None = None
    accept: str = "text/csv, text/plain;q=0.8, */*;q=0.5"

    def configured(self, provider: Provider) -> CsvFormat:
        return CsvFormat(provider.csv or CsvOptions(), provider.encoding)

    async def decode(self, body: bytes, content_type: str) -> Decoded:
        utf8, warnings = read_text(body, content_type, self.encoding)
        if is_html(utf8) or _OTHER_FORMAT.match(utf8[:1000]):
            raise ProvidersFailed("the reply is HTML, XML or JSON, not CSV")
        if b"\0" in utf8:
            raise ProvidersFailed("the reply is binary, not CSV")
        delimiter, skip = self.options.delimiter, self.options.skip_lines
        if hint := _EXCEL_HINT.match(utf8):
            delimiter, skip = delimiter or hint[1].decode(errors="replace"), skip or None
            utf8 = utf8 if skip else utf8[hint.end() :]
        utf8 = utf8.removesuffix(b"\x1a")  # the end-of-file mark of DOS
        delimiter = delimiter or _detect_delimiter(utf8[:_SAMPLE_BYTES], skip)
        reader = csv.reader(_lines(utf8, skip), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            table = await self._read(reader)
        except csv.Error:
            cause = f"a quote is out of place or not closed by line {reader.line_num + (skip or 0)}"
            raise ProvidersFailed(f"the reply is cut off or malformed CSV: {cause}") from None
        return Decoded(table.document, warnings + table.warnings)

    async def _read(self, rows: Iterator[list[str]]) -> Decoded:
        header: Sequence[str] = self.options.header
        if not header:
            sample = await _first_rows(rows)
            if not sample:
                raise ProvidersFailed("the reply is empty")
            place = _header_place(sample) if self.options.skip_lines is None else 0
            header, rows = sample[place], chain(sample[place + 1 :], rows)
        table = await _objects([cell.strip() for cell in header], rows)
        if len(header) == 1 and not table.document and not self.options.header:
            raise ProvidersFailed("the reply is one line of text, not CSV")
        return table


def unique_names(header: Sequence[str]) -> list[str]:
    """A repeated name gets `_2`, `_3` and so on. An empty one is `column_N`."""
    taken = set(header)
    counts: Counter[str] = Counter()
    names = []
    for place, written in enumerate(header, 1):
        name = base = written or f"column_{place}"
        counts[base] += 1
        if counts[base] > 1 or (not written and base in taken):
            while (name := f"{base}_{counts[base]}") in taken:
                counts[base] += 1
        taken.add(name)
        names.append(name)
    return names


async def _objects(header: list[str], rows: Iterable[list[str]]) -> Decoded:
    names, named = unique_names([" ".join(name.split()) for name in header]), _extent(header)
    objects = []
    warnings = set()
    work = 0
    for row in rows:
        _check_width(row)
        if (work := work + len(row) + 2) > _CELLS_PER_TURN:
            work = 0
            await asyncio.sleep(0)
        cells = [cell.strip() for cell in row]
        if not any(cells) or cells == header or (named > 1 and _is_comment(cells)):
            continue
        if any(cells[len(names) :]):  # a delimiter within a value has shifted the cells after it
            warnings.add(_TOO_LONG)
            continue
        if len(cells) < named:
            warnings.add(_TOO_SHORT)
        objects.append({name: cell or None for name, cell in zip(names, cells, strict=False)})
    if _TOO_LONG in warnings and not objects:
        raise ProvidersFailed("every row has more cells than the header; set csv.delimiter or csv.skip_lines")
    return Decoded(objects, tuple(sorted(warnings)))


async def _first_rows(rows: Iterator[list[str]]) -> list[list[str]]:
    sample = []
    for count, row in enumerate(rows, 1):
        _check_width(row)
        if any(map(str.strip, row)):
            sample.append(row)
        if len(sample) == _SAMPLE_ROWS:
            break
        if count % _CELLS_PER_TURN == 0:
            await asyncio.sleep(0)
    return sample


def _check_width(row: list[str]) -> None:
    if len(row) > MAX_COLUMNS:
        raise ProvidersFailed(f"the reply has more than {MAX_COLUMNS} columns")


def _lines(utf8: bytes, skip: int | None) -> Iterator[str]:
    return islice(io.TextIOWrapper(io.BytesIO(utf8), "utf-8", "replace", newline=None), skip, None)


def _detect_delimiter(sample: bytes, skip: int | None) -> str:
    """The one that splits the most rows into as many cells as the header that it gives."""

    def score(delimiter: str) -> tuple[int, bool]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            reader = csv.reader(_lines(sample, skip), delimiter=delimiter, skipinitialspace=True, strict=True)
            for row in islice(filter(_extent, islice(reader, _CELLS_PER_TURN)), _SAMPLE_ROWS):
                rows.append(row)
        place = _header_place(rows) if skip is None else 0
        if not rows or (width := len(rows[place])) < 2:
            return 0, False
        return sum(len(row) > 1 and _extent(row) <= width for row in rows[place:]), width > 2

    best = max(_DELIMITERS, key=score)
    return best if score(best)[0] else ","


def _header_place(rows: list[list[str]]) -> int:
    """The first row that spans the table and is mostly filled. Those above it are titles."""
    extents = [_extent(row) for row in rows]
    used = len({place for row in rows for place, cell in enumerate(row[:MAX_COLUMNS]) if cell.strip()})
    for place, row in enumerate(rows):
        below = median_low(extents[place + 1 :] or [0])
        filled = sum(bool(cell.strip()) for cell in row)
        is_title = filled == 1 and used > 1 and extents[place] == 1 and max(extents[place:][:10]) > 1
        is_prose = row[0].startswith("# ") and len(row) != len(rows[-1])
        if extents[place] >= below and filled * 2 >= min(used, below) and not (is_title or is_prose):
            # Below the first row, one with a number in it is data: the header was too short, not a title.
            return 0 if place and any(cell.strip().isdigit() for cell in row) and extents[0] > 1 else place
    return 0


def _extent(row: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return next((place for place in range(len(row), 0, -1) if row[place - 1].strip()), 0)


def _is_comment(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].startswith("#")
