"""Arrival rate estimation that follows a shift on any time scale.

Bayesian online change-point detection (Adams and MacKay, 2007) for Poisson arrivals. Each hypothesis
is "the rate has been constant since some arrival", with a gamma posterior. A change is given a fixed
chance per arrival, not per second, and a new rate any order of magnitude, so nothing here has a unit.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import exp, lgamma, log

_CHANGE_CHANCE = 0.01
_LOG_RANGE = 8.0  # how many e-folds a changed rate is spread over
_MAX_HYPOTHESES = 5
_MAX_REMEMBERED = 400.0  # arrivals; a slow drift shows as no change, so the past must also fade
_PRIOR_ARRIVALS = 0.5
_NEGLIGIBLE = 1e-4
_MIN_PER_S = 1e-9

# A change that every source shares is more likely here too, and likely by about the same factor.
_SHARED_CHANCE = 0.5
_SHARED_STRENGTH = 1.0

_Hypothesis = tuple[float, float, float]  # probability, arrivals, seconds


@dataclass(frozen=True, slots=True)
class Shift:
    """The whole load changed by `factor` at about `at`."""

    at: float
    factor: float


class ArrivalRate:
    __slots__ = ("_hypotheses", "last_at")

    def __init__(self, at: float, watched_s: float) -> None:
        """The first arrival came at `at`, after `watched_s` of none."""
        self.last_at = at
        self._hypotheses: list[_Hypothesis] = [(1.0, _PRIOR_ARRIVALS, watched_s)]

    @classmethod
    def resumed(cls, at: float, seen: float, seconds: float) -> ArrivalRate:
        """One that had this `run` when it was saved."""
        rate = cls(at, seconds)
        rate._hypotheses = [(1.0, seen, seconds)]
        return rate

    def add(self, count: int, at: float, resolution_s: float, shift: Shift | None = None) -> None:
        """`count` more arrivals, the last at `at`. A burst within `resolution_s` shows no rate."""
        gap_s = max(0.0, at - self.last_at)
        scored = [
            (log(chance) + _log_evidence(seen, seconds, count, gap_s), seen + count, seconds + gap_s)
            for chance, seen, seconds in self._hypotheses
        ]
        span_s = gap_s + resolution_s
        scored.append((log(_CHANGE_CHANCE / _LOG_RANGE) + lgamma(count) - count * log(span_s), count, span_s))
        if shift is not None:
            scored.append(self._shared(shift, count, at))
        self.last_at = max(at, self.last_at)
        self._hypotheses = _normalised(scored)

    def _shared(self, shift: Shift, count: int, at: float) -> _Hypothesis:
        _, seen, seconds = self._hypotheses[0]
        before_s = max(0.0, shift.at - self.last_at)
        after_s = max(0.0, at - max(shift.at, self.last_at))
        prior_s = _SHARED_STRENGTH * (seconds + before_s) / (seen * shift.factor)
        score = _log_evidence(seen, seconds, 0, before_s) + _log_evidence(
            _SHARED_STRENGTH, prior_s, count, after_s
        )
        return log(_SHARED_CHANCE / (1 - _SHARED_CHANCE)) + score, _SHARED_STRENGTH + count, prior_s + after_s

    def retract(self, count: int) -> None:
        """Take back recent arrivals that turned out not to be random."""
        self._hypotheses = [(p, max(_PRIOR_ARRIVALS, seen - count), s) for p, seen, s in self._hypotheses]

    def per_s(self, silence_s: float = 0.0) -> float:
        """The expected rate, after `silence_s` with no arrival."""
        total = expected = 0.0
        for chance, seen, seconds in self._hypotheses:
            chance *= (seconds / (seconds + silence_s)) ** seen
            total += chance
            expected += chance * seen / (seconds + silence_s)
        # The rest of the chance is that demand has ended.
        return max(_MIN_PER_S, expected / (total + _CHANGE_CHANCE / 2))

    @property
    def run(self) -> tuple[float, float]:
        """The arrivals and seconds since the likeliest last change."""
        return self._hypotheses[0][1:]


def _log_evidence(seen: float, seconds: float, count: int, gap_s: float) -> float:
    return lgamma(seen + count) - lgamma(seen) + seen * log(seconds) - (seen + count) * log(seconds + gap_s)


def _normalised(scored: list[_Hypothesis]) -> list[_Hypothesis]:
    """From log scores to the likeliest few probabilities. Hypotheses that nearly agree become one."""
    scored.sort(reverse=True)
    best = scored[0][0]
    kept: list[list[float]] = []
    for score, seen, seconds in scored:
        chance = exp(score - best)
        if chance < _NEGLIGIBLE:
            break
        for other in kept:
            if 0.6 < seen / other[1] < 1.7 and 0.6 < seconds / other[2] < 1.7:
                other[0] += chance
                break
        else:
            fade = min(1.0, _MAX_REMEMBERED / seen)
            kept.append([chance, seen * fade, seconds * fade])
    kept = sorted(kept, reverse=True)[:_MAX_HYPOTHESES]
    total = sum(hypothesis[0] for hypothesis in kept)
    return [(chance / total, seen, seconds) for chance, seen, seconds in kept]


class TotalRate:
    """The rate of all queries together. It shows a shift long before any one source's queries do."""

    _SHIFT_FACTOR = 2.5
    _MIN_ARRIVALS = 4

    def __init__(self, at: float, resolution_s: float) -> None:
        self._rate = ArrivalRate(at, resolution_s)
        self._settled_per_s = 0.0
        self._before_per_s = 0.0
        self._shifted_at = at
        self.shifts = 0

    def add(self, count: int, at: float, resolution_s: float) -> None:
        self._rate.add(count, at, resolution_s)
        seen, seconds = self._rate.run
        if seen < self._MIN_ARRIVALS:
            return
        per_s = seen / seconds
        if (
            self._settled_per_s
            and not 1 / self._SHIFT_FACTOR < per_s / self._settled_per_s < self._SHIFT_FACTOR
        ):
            self._before_per_s, self._shifted_at = self._settled_per_s, at - seconds
            self.shifts += 1
        self._settled_per_s = per_s

    @property
    def last_shift(self) -> Shift:
        return Shift(self._shifted_at, self._settled_per_s / self._before_per_s)
