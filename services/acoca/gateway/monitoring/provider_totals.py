"""The providers' counters, totalled over all resolvers past and present.

A sum over live resolvers falls when one is lost, and Prometheus reads a fall as a reset followed by
that much traffic. So increases are added to totals in the records, and every gateway reports only those.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import msgspec
from msgspec import Struct

from acoca.interfaces.records import Documents
from acoca.interfaces.resolver import ProviderCounters, Resolver
from acoca.singleflight import SingleFlight

MAX_ABSENT_RESOLVERS = 32
"""Remembered in case they answer again. One that returns after it was forgotten is counted twice."""

_KIND, _NAME = "metrics", "providers"


class ProviderCounts(NamedTuple):
    requests: int = 0
    failures: int = 0
    unrecorded: int = 0
    messages: int = 0
    readings: int = 0


class StoredTotals(Struct, frozen=True):
    """`totals` is by provider. `counted` is what each resolver last reported, the longest absent first."""

    totals: dict[str, ProviderCounts] = {}
    counted: dict[str, dict[str, ProviderCounts]] = {}

    def advanced(self, reports: Iterable[ProviderCounters]) -> StoredTotals:
        """`reports` must be newer than these totals, since a lower count is taken to have begun again."""
        totals: dict[str, ProviderCounts] = {}
        present: dict[str, dict[str, ProviderCounts]] = {}
        for report in reports:
            name = report.provider
            now = ProviderCounts(*(getattr(report, field) for field in ProviderCounts._fields))
            before = self.counted.get(report.resolver, {}).get(name, ProviderCounts())
            total = totals.get(name) or self.totals.get(name, ProviderCounts())
            totals[name] = ProviderCounts(*map(_add_increase, total, before, now))
            own = present.setdefault(report.resolver, {})
            if any(now):
                own[name] = now
        absent = [
            (resolver, own) for resolver, own in self.counted.items() if own and resolver not in present
        ]
        return StoredTotals(totals, dict(absent[-MAX_ABSENT_RESOLVERS:]) | present)


def _add_increase(total: int, before: int, now: int) -> int:
    return total + (now - before if now >= before else now)


class ProviderTotals:
    """Brings the stored totals up to date. Overlapping scrapes share one update."""

    def __init__(self, resolver: Resolver, documents: Documents) -> None:
        self._resolver = resolver
        self._documents = documents
        self._updates: SingleFlight[None, dict[str, ProviderCounts]] = SingleFlight()

    async def current(self) -> dict[str, ProviderCounts]:
        """By provider. Raises `Unavailable` without the records, or without any resolver."""
        return await self._updates.do(None, self._update)

    async def _update(self) -> dict[str, ProviderCounts]:
        version, stored = await self._read()
        # Asked after the read, so that if the swap succeeds, no gateway has stored a later report.
        advanced = stored.advanced(await self._resolver.counters())
        if advanced != stored:
            if await self._documents.swap(_KIND, _NAME, version, msgspec.json.encode(advanced)):
                return advanced.totals
            _, stored = await self._read()  # Another gateway has just done the same.
        return stored.totals

    async def _read(self) -> tuple[str | None, StoredTotals]:
        if not (document := await self._documents.get(_KIND, _NAME)):
            return None, StoredTotals()
        try:
            return document.version, msgspec.json.decode(document.body, type=StoredTotals)
        except msgspec.DecodeError:
            return document.version, StoredTotals()  # Nothing is billed from these, so they may begin again.
