"""Which parts are down, and since when. Each gateway keeps its own times, so they need no records."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterator

from acoca.advice.problems.state import Outage
from acoca.domain.clock import Clock
from acoca.gateway.monitoring.health_poll import HealthPoll, HealthReport, if_prompt
from acoca.interfaces.records import WatchedJournal

POLL_EVERY_S = 5.0


class OutageWatch:
    """A background poll of health, so that an outage is dated whether or not anybody is looking."""

    def __init__(
        self,
        health: HealthPoll,
        readiness: Callable[[], Awaitable[str | None]],
        journal: WatchedJournal,
        clock: Clock,
    ) -> None:
        self._health = health
        self._readiness = readiness
        self._journal = journal
        self._clock = clock
        self._since: dict[tuple[str, str], float] = {}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(POLL_EVERY_S)
            await self.check()

    async def check(self) -> tuple[HealthReport, list[Outage]]:
        report = await self._health.report()
        # The cache is reached through the query service, so the poll cannot tell which of the two is down.
        lacks_query = not report.up["cache"] and not await if_prompt(self._has_query())
        now = self._clock()
        outages = [
            Outage(kind, name, cause, self._since.get((kind, name), now))
            for kind, name, cause in _down(report, self._journal.fault, lacks_query=lacks_query)
        ]
        self._since = {(each.kind, each.name): each.since for each in outages}
        return report, outages

    async def _has_query(self) -> bool:
        return "the query service" not in (await self._readiness() or "")


def _down(
    report: HealthReport, journal_fault: str | None, *, lacks_query: bool
) -> Iterator[tuple[str, str, str]]:
    sites = report.cache.sites.sites if report.cache and report.cache.sites else []
    lacks_some_sites = report.cache_answers and {site.in_use for site in sites} == {True, False}
    if lacks_query:
        yield "service", "query", ""
    elif not report.up["cache"] and not lacks_some_sites:
        yield "cache", "cache", ""
    if journal_fault:
        yield (
            "records",
            "records",
            f"No query is answered while the journal cannot be written ({journal_fault}).",
        )
    elif not report.up["records"]:
        yield "records", "records", ""
    for name in ("resolver", "operations", "agent"):
        if not report.up[name]:
            yield "service", name, ""
    for site in sites:
        if not site.in_use:
            yield (
                "site",
                site.name,
                "It takes no writes, or is still recovering." if site.up else "It does not answer.",
            )
    for provider in report.providers:
        if provider.state in ("failing", "backing-off"):
            yield "provider", provider.provider, ""
