"""The rows of one retrieval: mapped page by page, and built into a snapshot."""

from __future__ import annotations

import asyncio
import heapq
from contextlib import suppress
from itertools import islice
from typing import Any

import msgspec

from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import ProvidersFailed
from acoca.domain.freshness import UNKNOWN_TIME
from acoca.domain.money import Micros
from acoca.domain.scalars import is_blank, to_id
from acoca.domain.times import to_time
from acoca.resolver.mapper import Mapper
from acoca.resolver.mapping_warnings import MappingWarnings
from acoca.resolver.paths import ABSENT, Path
from acoca.resolver.redaction import Redactor

_SORTED_PER_TURN = 2_000
_UNKNOWN_AGE = "so the age is unknown"

_encode = msgspec.json.Encoder().encode


class Rows:
    """The entities of one retrieval, gathered page by page."""

    def __init__(self, mapper: Mapper, source: Source) -> None:
        self._mapper = mapper
        self._source = source
        self._sole_id = mapper.entity or source.bound_id
        self._fields = mapper.fields
        self._found: set[str] = set()
        self._values: dict[str, bytes] = {}
        self._times: dict[str, float] = {}
        self._page_times: list[float] = []
        self._items_give_times = False
        self.warnings = MappingWarnings()
        self.has_repeated_id = False

    def __len__(self) -> int:
        return len(self._values)

    async def add_page(self, document: Any, *, consume: bool = False) -> int:
        """Returns how many items it held. Raises `ProvidersFailed` if it is not the expected document.

        With `consume`, a long list is emptied along the way: freeing it all at once would be a stall.
        """
        items, listed = await self._mapper.items.find(document, self.warnings)
        self._fields = await self._mapper.fields_for(document, items)
        self._found.clear()
        page_time = self._page_time(document)
        if page_time is not None:
            self._page_times.append(page_time)
        usable = 0
        step = self._mapper.rows_per_turn
        for start in range(0, len(items), step):
            if start:
                await asyncio.sleep(0)
            usable += sum(self._add_item(item, page_time) for item in items[start : start + step])
            if consume and start:
                items[start - step : start] = [None] * step
        if items and not usable and not self._values:
            lack = (
                "no item in the reply has an `id`"
                if self._mapper.id
                else "the reply has none of the attributes"
            )
            raise ProvidersFailed(lack)
        for name in self._mapper.column_attributes:
            if usable and name not in self._found:
                self.warnings.note(name, "no row has this column")
        return listed

    def _page_time(self, document: Any) -> float | None:
        """The time that the document gives once, for all of its items."""
        mapper = self._mapper
        if mapper.document_observed_at and (mapper.has_items or isinstance(document, list)):
            observed_at = self._time(mapper.document_observed_at, "observed_at", document, None)
            if observed_at is not None:
                return observed_at
        if mapper.published_at is None:
            return None
        published_at = self._time(mapper.published_at, "published_at", document, None)
        if published_at is None and mapper.observed_at is None:
            self.warnings.note("published_at", f"no usable time, {_UNKNOWN_AGE}")
            return UNKNOWN_TIME
        return published_at

    def _time(self, path: Path, key: str, value: Any, entity: str | None) -> float | None:
        raw = path.find_or_none(value)
        try:
            return (
                None
                if is_blank(raw)
                else to_time(raw, self._mapper.zone, self._mapper.time_formats[key]).timestamp()
            )
        except ValueError as error:
            self.warnings.note(key, str(error), entity)
            return None

    def _add_item(self, item: Any, page_time: float | None) -> bool:
        """False if the item is not an entity at all."""
        mapper = self._mapper
        try:
            entity = to_id(mapper.id.find(item)) if mapper.id else self._sole_id
        except ValueError:
            self.warnings.note("id", "absent or unusable, so the row is left out")
            return False
        if mapper.redactor and mapper.id:
            entity = mapper.redactor.mask(entity)
        values, holds_any = self._read_values(item, entity)
        if not holds_any and mapper.fields and mapper.id is None:
            return False
        if not holds_any and mapper.fields and mapper.is_keyed and isinstance(item.value, str | int | float):
            self.warnings.note("keyed", "a member is no object, so it is left out", entity)
            return False
        mapper.warn_of_totals(entity, self.warnings)
        time = self._item_time(item, entity, page_time)
        if entity in self._values:
            self.has_repeated_id = True
            self.warnings.note("id", "repeated, so one row is kept", entity)
            if time <= self._times[entity]:
                return True
        encoded = self._encode(values, entity)
        if mapper.redactor and mapper.redactor.finds_any(encoded):
            encoded = self._encode(self._masked(values, entity, mapper.redactor), entity)
        self._values[entity] = encoded
        self._times[entity] = time
        return True

    def _read_values(self, item: Any, entity: str) -> tuple[dict[str, Any], bool]:
        values = {}
        holds_any = False
        for name, find, read in self._fields:
            value = None
            try:
                if (raw := find(item)) is not ABSENT:
                    holds_any = True
                    self._found.add(name)
                    value = read(raw)
            except ValueError as error:
                self.warnings.note(name, str(error), entity)
            values[name] = value
        return values, holds_any

    def _item_time(self, item: Any, entity: str, page_time: float | None) -> float:
        if path := self._mapper.observed_at:
            if (own := self._time(path, "observed_at", item, entity)) is not None:
                self._items_give_times = True
                return own
            if page_time is None:
                self.warnings.note("observed_at", f"no usable time, {_UNKNOWN_AGE}", entity)
        return UNKNOWN_TIME if page_time is None else page_time

    def _masked(self, values: dict[str, Any], entity: str, redactor: Redactor) -> dict[str, Any]:
        masked = dict.fromkeys(values)
        for name, value in values.items():
            with suppress(RecursionError):
                masked[name] = redactor.mask(value)
            if masked[name] != value:
                self.warnings.note(name, "repeats a credential of the request, which is masked", entity)
        return masked

    def _encode(self, values: dict[str, Any], entity: str) -> bytes:
        try:
            return _encode(values)
        except (ValueError, RecursionError):
            for name, value in values.items():
                try:
                    _encode({name: value})
                except (ValueError, RecursionError):
                    self.warnings.note(name, "not valid Unicode, or nested too deeply", entity)
                    values[name] = None
            return _encode(values)

    async def snapshot(
        self, sent_at: float, age_s: float, cost_micros: Micros, clock: Clock, *, clamp: bool = True
    ) -> Snapshot:
        """`age_s` is what an upstream cache added. Without `clamp`, times may lie in the future."""
        mapper = self._mapper
        is_list = mapper.id is not None and (mapper.has_items or len(self) > 1)
        has_row_times = (
            is_list and bool(mapper.observed_at) and (self._items_give_times or not self._page_times)
        )
        ids: list[str] = []
        values: list[bytes] = []
        times: list[float] = []
        in_order = heapq.merge(*await self._sorted_runs())
        while batch := list(islice(in_order, _SORTED_PER_TURN)):
            if ids:
                await asyncio.sleep(0)
            ids += batch
            values += map(self._values.__getitem__, batch)
            times += map(self._times.__getitem__, batch if mapper.observed_at else ())
        # Read last, so that every query that joined this retrieval arrived before it ended.
        received_at = clock()
        newest = max(times, default=UNKNOWN_TIME)
        if clamp and newest > received_at:
            times = [time if time < received_at else received_at for time in times]
        if times and not is_list:
            observed_at = newest
        elif self._page_times:
            observed_at = max(min(self._page_times), newest) if has_row_times else min(self._page_times)
        else:
            observed_at = sent_at - age_s
        return Snapshot(
            source=self._source,
            sent_at=sent_at,
            received_at=received_at,
            observed_at=min(observed_at, received_at) if clamp else observed_at,
            attributes=mapper.attributes,
            ids=ids,
            values=values,
            row_times=times if has_row_times else [],
            warnings=self.warnings.summary(),
            cost_micros=cost_micros,
        )

    async def _sorted_runs(self) -> list[list[str]]:
        ids = iter(self._values)
        runs: list[list[str]] = []
        while run := sorted(islice(ids, 2 * _SORTED_PER_TURN)):
            if runs:
                await asyncio.sleep(0)
            runs.append(run)
        return runs
