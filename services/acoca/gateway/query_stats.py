"""Query counters for the statistics and the metrics. A query updates one cell; totals are made on reading."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict

from acoca.billing.rule import AnswerCharge, BilledStatus
from acoca.config import Config, LiveConfig, Sla
from acoca.config.platform import ADMIN_CONSUMER, ANONYMOUS
from acoca.domain.money import Micros
from acoca.interfaces.query import CacheOutcome
from acoca.interfaces.statistics import COUNTERS, LATENCY_BOUNDS_US, Counts

LATENCY_BOUNDS_S = tuple(bound_us / 1e6 for bound_us in LATENCY_BOUNDS_US)

_CACHE_COUNTERS = {"hit": "hit", "partial": "partial_hit", "miss": "miss"}

QueryCounts = Counter[str]
"""By the names in `COUNTERS`, with `earnings_micros` and `penalties_micros`."""

_Kind = tuple[str, str, BilledStatus, CacheOutcome | None, AnswerCharge, int]


class _Cell:
    """The sums over answers of one kind. `changed` counts those whose validity the cache decided."""

    __slots__ = (
        "baseline_calls",
        "baseline_cost_micros",
        "changed",
        "latency_s",
        "queries",
        "uncached_cost_micros",
    )

    def __init__(self) -> None:
        self.queries = self.uncached_cost_micros = 0
        self.baseline_calls = self.baseline_cost_micros = self.changed = 0
        self.latency_s = 0.0


class QueryStats:
    """Query counts by consumer and SLA.

    Its keys are configured names. Those that leave the configuration leave the totals.
    """

    def __init__(self, config: LiveConfig) -> None:
        self.refusals: Counter[int] = Counter()
        self._config = config
        self._pruned_for: Config | None = None
        self._cells: defaultdict[_Kind, _Cell] = defaultdict(_Cell)
        self._untaken: defaultdict[tuple[str, str], QueryCounts] = defaultdict(Counter)
        self._by_consumer: defaultdict[tuple[str, str], QueryCounts] = defaultdict(Counter)
        self._by_sla: defaultdict[str, QueryCounts] = defaultdict(Counter)

    def count(
        self,
        consumer: str,
        sla: str,
        status: BilledStatus,
        cache: CacheOutcome | None,
        charge: AnswerCharge,
        latency_s: float,
        uncached_cost_micros: Micros,
        baseline_calls: int,
        baseline_cost_micros: Micros,
        is_changed: bool,
    ) -> None:
        cell = self._cells[consumer, sla, status, cache, charge, bisect_left(LATENCY_BOUNDS_S, latency_s)]
        cell.queries += 1
        cell.latency_s += latency_s
        cell.uncached_cost_micros += uncached_cost_micros
        cell.baseline_calls += baseline_calls
        cell.baseline_cost_micros += baseline_cost_micros
        if is_changed:
            cell.changed += 1

    def count_baseline(self, consumer: str, sla: str, calls: int, cost_micros: Micros) -> None:
        """Counts the baseline of what is no billed query: a subscription, or a rejected request."""
        self._add(consumer, sla, {"baseline_calls": calls, "baseline_cost_micros": cost_micros})

    def take(self) -> dict[tuple[str, str], Counts]:
        """By consumer and SLA, what was counted since the last call."""
        self._sort_out()
        untaken, self._untaken = self._untaken, defaultdict(Counter)
        return {key: [counts[name] for name in COUNTERS] for key, counts in untaken.items()}

    def totals(self) -> tuple[dict[str, QueryCounts], dict[tuple[str, str], QueryCounts]]:
        """Since the start: for every configured SLA, and for each consumer and SLA that was used."""
        self._sort_out()
        return {sla: self._by_sla[sla] for sla in self._config.current.slas}, self._by_consumer

    def _sort_out(self) -> None:
        cells, self._cells = self._cells, defaultdict(_Cell)
        for (consumer, sla, status, cache, charge, latency_bin), cell in cells.items():
            amount_micros = charge.amount_micros * cell.queries
            counted = {
                status: cell.queries,
                f"latency_bin_{latency_bin}": cell.queries,
                "valid": charge.valid * cell.queries,
                "late": charge.late * cell.queries,
                "latency_us": round(cell.latency_s * 1e6),
                "uncached_cost_micros": cell.uncached_cost_micros,
                "earnings_micros" if charge.valid else "penalties_micros": amount_micros,
                "with_baseline": cell.queries,
                "baseline_calls": cell.baseline_calls,
                "baseline_cost_micros": cell.baseline_cost_micros,
                **_changes(cell.changed, charge.valid, self._config.current.slas.get(sla)),
            }
            if cache:
                counted[_CACHE_COUNTERS[cache]] = cell.queries
            self._add(consumer, sla, counted)
        if (config := self._config.current) is not self._pruned_for:
            self._prune(config)

    def _add(self, consumer: str, sla: str, counted: dict[str, int]) -> None:
        for counts in (self._untaken[consumer, sla], self._by_consumer[consumer, sla], self._by_sla[sla]):
            counts.update(counted)

    def _prune(self, config: Config) -> None:
        self._pruned_for = config
        consumers = {*config.consumers, ADMIN_CONSUMER, ANONYMOUS}
        for key in [key for key in self._by_consumer if key[0] not in consumers or key[1] not in config.slas]:
            del self._by_consumer[key]
        for sla in self._by_sla.keys() - config.slas.keys():
            del self._by_sla[sla]


def _changes(answers: int, valid: bool, sla: Sla | None) -> dict[str, int]:
    """The counters for answers whose validity the cache decided. An unpriced SLA's count no money."""
    price_micros, penalty_micros = (sla.price_micros, sla.penalty_micros) if sla and sla.is_priced else (0, 0)
    return {
        "made_valid" if valid else "made_invalid": answers,
        "earnings_gained_micros" if valid else "earnings_lost_micros": answers * price_micros,
        "penalties_avoided_micros" if valid else "penalties_added_micros": answers * penalty_micros,
    }
