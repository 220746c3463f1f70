"""The demand for one source: its rate, the SLAs that it comes under, and when it has stopped."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

_REPORTS_KEPT = 48
_REPORTS_OF_A_RISE = 8
_RISE_FACTOR = 4.0  # which steady Poisson demand reaches in one report of a thousand
_READS_IN_MIX = 200.0
_MAX_TERMS = 16
_SILENT_GAPS = 6.0  # which steady demand reaches in one gap of 400


@dataclass(slots=True)
class TermCounts:
    """The reads under one SLA and lifetime. `blame` sums their parts in an answer's lateness."""

    reads: float = 0.0
    blame: float = 0.0
    is_priced: bool = False


@dataclass(slots=True)
class ReadHistory:
    """`priced_until` is when a silence shows that reads with a price on them have stopped."""

    reads: int = 0
    priced_until: float = -math.inf
    terms: dict[tuple[str, float], TermCounts] = field(default_factory=dict)
    _times: list[float] = field(default_factory=list)
    _counts: list[int] = field(default_factory=list)
    _reported_at: float = -math.inf

    @property
    def last_at(self) -> float:
        return self._times[-1] if self._times else -math.inf

    @property
    def gaps(self) -> int:
        """How many intervals between reports the rate is based on."""
        return max(0, len(self._times) - 1)

    def per_s(self, shortest_s: float, gaps: int = _REPORTS_KEPT) -> float:
        """0 until two reports have come. They are taken to span at least `shortest_s`."""
        if not (gaps := min(gaps, self.gaps)):
            return 0.0
        return sum(self._counts[-gaps:]) / max(shortest_s, self._times[-1] - self._times[-gaps - 1])

    def add(self, count: int, at: float, now: float, shortest_s: float) -> None:
        self.reads += count
        at = max(at, self.last_at)  # a query that waited is reported after later ones
        if now == self._reported_at:
            self._times[-1] = at
            self._counts[-1] += count
            return
        self._reported_at = now
        self._times.append(at)
        self._counts.append(count)
        has_risen = self.per_s(shortest_s, _REPORTS_OF_A_RISE) > _RISE_FACTOR * self.per_s(shortest_s)
        kept = 1 + (_REPORTS_OF_A_RISE if has_risen else _REPORTS_KEPT)
        del self._times[:-kept], self._counts[:-kept]

    def add_term(
        self, term: tuple[str, float], count: int, blame: float, is_priced: bool, shortest_s: float
    ) -> None:
        """Call after `add`."""
        if term not in self.terms and len(self.terms) == _MAX_TERMS:
            del self.terms[min(self.terms, key=lambda each: self.terms[each].reads)]
        counts = self.terms.setdefault(term, TermCounts())
        counts.reads += count
        counts.blame += count * blame
        counts.is_priced = is_priced
        total = sum(each.reads for each in self.terms.values())
        if is_priced and (per_s := self.per_s(shortest_s)):
            share = sum(each.reads for each in self.terms.values() if each.is_priced) / total
            self.priced_until = self.last_at + _SILENT_GAPS / (share * per_s)
        if total > max(_READS_IN_MIX, _REPORTS_OF_A_RISE * self._counts[-1]):
            for each in self.terms.values():
                each.reads, each.blame = each.reads / 2, each.blame / 2
            self.terms = {key: each for key, each in self.terms.items() if each.reads > 0.1}
