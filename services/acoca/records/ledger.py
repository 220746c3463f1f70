"""The ledger's arithmetic, the same on every store.

Charges are counted by the second, and again by the minute and by the hour, so that a long period is summed
from few rows, and so that the finer rows can be let go without changing a total.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping

from acoca.domain.clock import Clock
from acoca.domain.errors import BadRequest, Unavailable
from acoca.interfaces.records import MAX_LEDGER_ROWS, Dimension, LedgerFilter, RowKey, Totals
from acoca.records.entries import Charge
from acoca.records.ledger_store import Grouping, LedgerStore, Subtotal, TimeRange

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_SPANS_S = (1, 60, _HOUR_S)
_KEPT_S = {1: 2 * _DAY_S, 60: 35 * _DAY_S}
_FOR_EVER_S = _HOUR_S * 2**48
_MAX_SUBTOTALS = 100_000
_PRUNED_PER_STEP = 2_000
_PRUNE_PAUSE_S = 0.05
_PRUNE_EVERY_S = 600.0


def by_span(charges: Mapping[Charge, int]) -> dict[int, Mapping[Charge, int]]:
    counts: dict[int, Mapping[Charge, int]] = {1: charges}
    for span_s in _SPANS_S[1:]:
        counts[span_s] = coarse = Counter[Charge]()
        for charge, count in charges.items():
            coarse[charge._replace(second=charge.second // span_s * span_s)] += count
    return counts


class StoredLedger:
    """Implements `Ledger`."""

    def __init__(self, store: LedgerStore) -> None:
        self._store = store

    async def totals(self, where: LedgerFilter) -> Totals:
        subtotals = await self._subtotals(where, (), None, limit=None)
        return _rows(subtotals, where, ()).get(RowKey(), Totals())

    async def rows(
        self, where: LedgerFilter, by: Collection[Dimension], bucket_s: int | None
    ) -> dict[RowKey, Totals]:
        subtotals = await self._subtotals(where, by, bucket_s, _MAX_SUBTOTALS + 1)
        if len(subtotals) <= _MAX_SUBTOTALS:
            rows = await asyncio.to_thread(_rows, subtotals, where, by)
            if len(rows) <= MAX_LEDGER_ROWS:
                return rows
        raise BadRequest(
            f"That is too many rows; an answer holds up to {MAX_LEDGER_ROWS}. "
            "Ask for a shorter period, a longer 'bucket', or less in 'by'."
        )

    async def prune_forever(self, clock: Clock) -> None:
        """Let go of old fine rows, until cancelled. Any number of processes may do so at once."""
        while True:
            with contextlib.suppress(Unavailable):
                await self.prune(clock())
            await asyncio.sleep(_PRUNE_EVERY_S)

    async def prune(self, now: float) -> None:
        for span_s, kept_s in _KEPT_S.items():
            horizon = math.floor(now - kept_s) // _HOUR_S * _HOUR_S
            while await self._store.prune(span_s, horizon, _PRUNED_PER_STEP) == _PRUNED_PER_STEP:
                await asyncio.sleep(_PRUNE_PAUSE_S)  # Shipping gets its turn at the write lock.

    async def _subtotals(
        self, where: LedgerFilter, by: Collection[Dimension], bucket_s: int | None, limit: int | None
    ) -> list[Subtotal]:
        parties = [party for party in (where.consumer, where.provider) if party is not None]
        grouping = Grouping(bucket_s, bool(parties) or "consumer" in by or "provider" in by, "sla" in by)
        horizons = await self._store.horizons()
        while True:
            time_ranges = list(_time_ranges(where, bucket_s, horizons))
            subtotals = await self._store.subtotals(time_ranges, parties or None, grouping, limit)
            # If a horizon moved meanwhile, rows that were counted on may have gone.
            before, horizons = horizons, await self._store.horizons()
            if horizons == before:
                return subtotals


def _time_ranges(
    where: LedgerFilter, bucket_s: int | None, horizons: Mapping[int, int]
) -> Iterator[TimeRange]:
    """The period, cut at the horizons, each part in the coarsest rows that fit both it and the buckets."""
    part_until = _FOR_EVER_S
    for span_s in _SPANS_S:
        part_since = min(part_until, horizons.get(span_s, -_FOR_EVER_S))
        since = part_since if where.since is None else math.floor(where.since) // span_s * span_s
        until = part_until if where.until is None else math.floor(where.until) // span_s * span_s
        coarser = [each for each in _SPANS_S if each > span_s and (bucket_s or each) % each == 0]
        yield from _cover(max(since, part_since), min(until, part_until), [span_s, *coarser])
        part_until = part_since


def _cover(since: int, until: int, spans_s: list[int]) -> Iterator[TimeRange]:
    """Both bounds are multiples of the first span, which is the finest."""
    if since >= until:
        return
    *finer, span_s = spans_s
    first, last = -(-since // span_s) * span_s, until // span_s * span_s
    if first >= last:
        yield from _cover(since, until, finer)
    else:
        yield from _cover(since, first, finer)
        yield TimeRange(span_s, first, last)
        yield from _cover(last, until, finer)


def _rows(subtotals: list[Subtotal], where: LedgerFilter, by: Collection[Dimension]) -> dict[RowKey, Totals]:
    rows: defaultdict[RowKey, Totals] = defaultdict(Totals)
    for subtotal in subtotals:
        if _belongs(subtotal, where):
            _add(rows[_key(subtotal, by)], subtotal)
    return {key: rows[key] for key in sorted(rows, key=_order)}


def _order(key: RowKey) -> tuple[object, ...]:
    return key.start or 0, *((name is None, name or "") for name in (key.consumer, key.provider, key.sla))


def _key(subtotal: Subtotal, by: Collection[Dimension]) -> RowKey:
    is_answer = subtotal.kind in ("valid", "invalid")
    return RowKey(
        subtotal.start,
        subtotal.party if subtotal.kind not in ("retrieval", "cache") and "consumer" in by else None,
        subtotal.party if subtotal.kind == "retrieval" and "provider" in by else None,
        subtotal.sla if is_answer and "sla" in by else None,
    )


def _belongs(subtotal: Subtotal, where: LedgerFilter) -> bool:
    """A consumer and a provider may have the same name."""
    if where.consumer is None and where.provider is None:
        return True
    owner = where.provider if subtotal.kind == "retrieval" else where.consumer
    return subtotal.kind != "cache" and subtotal.party == owner


def _add(totals: Totals, subtotal: Subtotal) -> None:
    amount_micros = subtotal.amount_micros * subtotal.count
    match subtotal.kind:
        case "valid":
            totals.queries += subtotal.count
            totals.valid += subtotal.count
            totals.earnings_micros += amount_micros
        case "invalid":
            totals.queries += subtotal.count
            totals.penalties_micros += amount_micros
        case "retrieval":
            totals.retrievals += subtotal.count
            totals.retrieval_cost_micros += amount_micros
        case "cache":
            totals.cache_cost_micros += amount_micros
        case "caused_retrieval":
            totals.caused_retrievals += subtotal.count
        case "caused_cost":
            totals.caused_cost_micros += amount_micros
