"""A request trace in CSV: a time and a key on each row. Each key is one source."""

from __future__ import annotations

import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from acoca.config import Sla
from acoca.domain.errors import ConfigError
from acoca.domain.suggest import suggest
from acoca.domain.text import decode_text
from acoca.runtime.config_file import read_bytes
from acoca.sim.access_log import is_access_log
from acoca.sim.load import MAX_QUERIES, Arrival, LoadPeriod, RecordedLoad
from acoca.sim.scenario import Scenario
from acoca.sim.scenario_file import ProviderSpec, keyed_ask, keyed_scenario
from acoca.sim.trace_times import is_number, is_time_of_day, looks_like_an_instant, parse_time_s

MAX_TRACE_BYTES = 256 * 2**20
MAX_SPAN_YEARS = 5

_GZIP_MARK = b"\x1f\x8b"
_DELIMITERS = ",;\t|"
_SAMPLED_ROWS = 50
_SHOWN_CHARACTERS = 60
_TIME_NAME = re.compile(r"(timestamp|datetime|date|time|ts|t|at|seconds|epoch)(s|ms|us|ns|utc)?")
_KEY_NAMES = ("key", "url", "uri", "path", "object", "objectid", "item", "source", "entity", "sensor", "id")
_UNITS_S = {"s": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SERIAL_DAYS = 36_526, 54_789  # the years 2000 to 2049, as a spreadsheet counts them


class TraceRequest(NamedTuple):
    at_s: float
    key: str


class _Row(NamedTuple):
    line: int
    cells: list[str]


def trace_text(path: Path) -> str:
    """The text of a trace or an access log, which may be gzipped. It is read once, so it may be a pipe."""
    data = read_bytes(path, MAX_TRACE_BYTES)
    if data.startswith(_GZIP_MARK):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_TRACE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise ConfigError(f"{path}: this gzip file is damaged or cut off.") from None
        if len(data) > MAX_TRACE_BYTES:
            raise ConfigError(f"{path}: unpacks to more than the limit of {MAX_TRACE_BYTES // 2**20} MiB.")
    try:
        return decode_text(data, str(path))
    except ConfigError:
        # A log holds whatever bytes clients sent, and its URLs need only be told apart.
        if is_access_log(text := data.decode(errors="surrogateescape")):
            return text
        raise


def read_trace(
    text: str, name: str, *, time_column: str | None = None, key_column: str | None = None
) -> list[TraceRequest]:
    """In order of time, counted from the first. A column is a header's name, or a number from 1.

    Raises `ConfigError` with the line at fault.
    """
    rows = _rows(text, name)
    sample = list(islice(rows, _SAMPLED_ROWS))
    header = sample.pop(0).cells if sample and _is_header(sample[0].cells) else []
    if not sample:
        raise ConfigError(f"{name}: has no requests. Each row needs a time and a key.")
    columns = _Columns(name, header, sample)
    time_at = columns.time(time_column)
    # Some logs give the date in one column and the time of day in the next.
    split = time_at + 1 < len(sample[0].cells) and is_time_of_day(sample[0].cells[time_at + 1])
    times_at = range(time_at, time_at + 1 + (split and ":" not in sample[0].cells[time_at]))
    key_at, unit_s = columns.key(key_column, times_at), columns.unit_s(time_at)
    requests: list[TraceRequest] = []
    for line, cells in chain(sample, rows):
        if cells == header:  # logs put end to end
            continue
        try:
            requests.append(_request(cells, times_at, key_at, unit_s or 1.0))
            _check_bounds(requests)
        except ValueError as error:
            raise ConfigError(f"{name}:{line}: {error}.", line=line) from None
    requests.sort()
    if unit_s is None and _may_be_serial_days(requests):
        raise ConfigError(
            f"{name}:{sample[0].line}: these times may be a spreadsheet's serial days. Save them as dates "
            "or, if they are seconds, name the column time_s."
        )
    return [TraceRequest(at_s - requests[0].at_s, key) for at_s, key in requests]


def _request(cells: list[str], times_at: range, key_at: int, unit_s: float) -> TraceRequest:
    for what, place in ("time", times_at[-1]), ("key", key_at):
        if place >= len(cells) or not cells[place]:
            raise ValueError(f"column {place + 1} has no {what}; fill it in or remove the row")
    written = " ".join(cells[place] for place in times_at)
    try:
        return TraceRequest(parse_time_s(written, unit_s), unicodedata.normalize("NFC", cells[key_at]))
    except ValueError as error:
        raise ValueError(f"{written[:_SHOWN_CHARACTERS]!r} {error}") from None


def _may_be_serial_days(requests: list[TraceRequest]) -> bool:
    in_range = _SERIAL_DAYS[0] <= requests[0].at_s and requests[-1].at_s <= _SERIAL_DAYS[1]
    return in_range and any(request.at_s % 1 for request in requests)


def _check_bounds(requests: list[TraceRequest]) -> None:
    if len(requests) > MAX_QUERIES:
        raise ValueError(f"a trace may have {MAX_QUERIES:,} requests; cut it here")
    if abs(requests[-1].at_s - requests[0].at_s) > MAX_SPAN_YEARS * 365 * 86_400:
        raise ValueError(f"this time is over {MAX_SPAN_YEARS} years from the first; write all in one way")


def _rows(text: str, name: str) -> Iterator[_Row]:
    """Without blank rows and # comments, or the titles above the table."""
    reader = csv.reader(io.StringIO(text), delimiter=_delimiter(text), skipinitialspace=True)
    begun, line, quotes_pair = False, 1, text.count('"') % 2 == 0
    try:
        for raw in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
            filled = sum(map(bool, cells))
            if not quotes_pair and any("\n" in cell for cell in raw):
                raise csv.Error("a quote is never closed")
            is_comment = filled == 1 and cells[0].startswith("#")
            if filled > 1 or (filled and not is_comment and (begun or looks_like_an_instant(max(cells)))):
                begun = True
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ConfigError(f"{name}:{line}: this is not valid CSV: {error}.", line=line) from None


def _delimiter(text: str) -> str:
    """The one that splits the most of the first lines. A comma comes last, as it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in islice(io.StringIO(text), _SAMPLED_ROWS)]
    return max(reversed(_DELIMITERS), key=lambda mark: sum(mark in line for line in lines))


def _is_header(cells: list[str]) -> bool:
    return not any(is_number(cell) or looks_like_an_instant(cell) for cell in cells)


class _Columns:
    """Finds a column by the flag, else by its name, else by being the only one that could be it."""

    def __init__(self, name: str, header: list[str], sample: Sequence[_Row]) -> None:
        self._name = name
        self._header = header
        self._plain = [re.sub(r"[\W_]", "", title).casefold() for title in header]
        self._first = sample[0].cells
        self._places = [place for place, cell in enumerate(self._first) if cell]
        self._sample = sample

    def time(self, chosen: str | None) -> int:
        if chosen is not None:
            return self._chosen(chosen, "--time-column")
        named = [place for place, title in enumerate(self._plain) if _TIME_NAME.fullmatch(title)]
        instants = [place for place in self._places if looks_like_an_instant(self._first[place])]
        dates = [place for place in instants if not is_number(self._first[place])]
        numbers = [place for place in self._places if is_number(self._first[place])]
        both = [place for place in named if place in instants]
        return self._only(both or named or dates or instants or numbers, "time")

    def key(self, chosen: str | None, times_at: range) -> int:
        if chosen is not None:
            if (place := self._chosen(chosen, "--key-column")) in times_at:
                raise ConfigError(f"{self._name}: column {place + 1} cannot be both the time and the key.")
            return place
        for title in _KEY_NAMES:
            if title in self._plain:
                return self._plain.index(title)
        others = [place for place in self._places if place not in times_at]
        return self._only([place for place in others if not is_number(self._first[place])] or others, "key")

    def unit_s(self, place: int) -> float | None:
        """The unit that the column's name ends in."""
        title = self._header[place] if place < len(self._header) else ""
        unit = re.search(r"(?:^|[\W_])(s|seconds|ms|us|ns)\W?$", title.casefold())
        return _UNITS_S[unit[1]] if unit else None

    def _chosen(self, chosen: str, flag: str) -> int:
        titles, count = [title.casefold() for title in self._header], len(self._first)
        if chosen.strip().casefold() in titles:
            return titles.index(chosen.strip().casefold())
        if chosen.isdecimal() and len(chosen) < 10 and 1 <= int(chosen) <= count:
            return int(chosen) - 1
        advice = suggest(chosen, self._header) if self._header else "The file has no header."
        raise ConfigError(
            f"{self._name}: {flag} {chosen!r} is no column's name, nor from 1 to {count}. {advice}"
        )

    def _only(self, places: list[int], what: str) -> int:
        if len(places) == 1:
            return places[0]
        shown = enumerate(self._header or self._first, 1)
        listed = ", ".join(f"{number} {cell[:_SHOWN_CHARACTERS]!r}" for number, cell in islice(shown, 12))
        raise ConfigError(
            f"{self._name}:{self._sample[0].line}: cannot tell which column is the {what}. "
            f"Choose one with --{what}-column: {listed}."
        )


def trace_scenario(name: str, requests: Sequence[TraceRequest], supplier: ProviderSpec, sla: Sla) -> Scenario:
    keys = dict.fromkeys(request.key for request in requests)
    asks = {key: keyed_ask(name, {0: str(number)}) for number, key in enumerate(keys)}
    arrivals = [Arrival(at_s, asks[key], "trace") for at_s, key in requests]
    # One mean gap after the last request, so that a next period does not begin in the same instant.
    duration_s = requests[-1].at_s * (1 + 1 / len(requests)) or 1.0
    return keyed_scenario(
        name, {"trace": supplier}, {"trace": sla}, RecordedLoad(LoadPeriod(arrivals, duration_s))
    )
