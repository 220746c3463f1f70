"""`lifetime: auto`: the mean time between an attribute's changes, learnt from retrievals. No I/O.

Two retrievals show only whether a value changed, not how often. So changes are taken as a Poisson process,
and its rate is the one of greatest likelihood, as in Cho and Garcia-Molina, "Estimating frequency of
change" (2003). Freshness, 1 - age / lifetime, is then about the chance that a value still holds.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from acoca.config import Provider
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Snapshot, Source
from acoca.domain.freshness import FIRST_LIFETIME_S, LEARNT_LIFETIMES_S

SAMPLED_PER_SOURCE = 64
MAX_SAMPLED = 10_000

_MEMORY = 16  # in changes, or in lifetimes watched
_HYSTERESIS = 0.8
_IMPLAUSIBLE = math.log(1000)
_KEPT_WHEN_IMPLAUSIBLE = 0.25
_SHORTEST_GAP_S = 0.001

_decode_row = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class SnapshotDiff(NamedTuple):
    """A value stayed as it was for `steady_s`, and in the `gap_s` after that it `changed` or did not."""

    steady_s: float
    gap_s: float
    changed: bool


class LifetimeEstimate:
    """One attribute's evidence. It begins as if one gap of the first lifetime had seen a change, one none."""

    def __init__(self, began_at: float) -> None:
        self.lifetime_s = FIRST_LIFETIME_S
        self._began_at = began_at
        self._steady_s = FIRST_LIFETIME_S
        self._changes: defaultdict[float, float] = defaultdict(float, {FIRST_LIFETIME_S: 1.0})  # by gap
        self._surprise = 0.0

    def add(self, comparisons: list[SnapshotDiff], now: float) -> None:
        """Those of one reply count as one together, since a feed's entities tend to change together."""
        weight = 1 / len(comparisons)
        watched = weight * sum(c.steady_s + c.gap_s for c in comparisons) / self.lifetime_s
        changed = weight * sum(c.changed for c in comparisons)
        self._fade(max(min(watched, 1.0), changed))
        # A long quiet past must not outweigh a run of changes that it cannot explain.
        is_run = changed > 0.5 and not any(c.steady_s for c in comparisons)
        self._surprise = self._surprise - math.log(-math.expm1(-watched)) if is_run else 0.0
        if self._surprise > _IMPLAUSIBLE:
            self._steady_s *= _KEPT_WHEN_IMPLAUSIBLE
        for steady_s, gap_s, has_changed in comparisons:
            self._steady_s += weight * (steady_s if has_changed else steady_s + gap_s)
            if has_changed:
                self._changes[2 ** (round(4 * math.log2(gap_s)) / 4)] += weight
        self._step(now - self._began_at)

    def _fade(self, amount: float) -> None:
        kept = math.exp(-amount / _MEMORY)
        self._steady_s *= kept
        for gap_s in self._changes:
            self._changes[gap_s] *= kept

    def _step(self, watched_s: float) -> None:
        """Up by one step, never past the time watched; down as far as it takes."""
        step = LEARNT_LIFETIMES_S.index(self.lifetime_s)
        longer_s = LEARNT_LIFETIMES_S[min(step + 1, len(LEARNT_LIFETIMES_S) - 1)]
        if longer_s <= watched_s and self._is_at_least(longer_s):
            self.lifetime_s = longer_s
            return
        while step and not self._is_at_least(_HYSTERESIS * LEARNT_LIFETIMES_S[step]):
            step -= 1
        self.lifetime_s = LEARNT_LIFETIMES_S[step]

    def _is_at_least(self, lifetime_s: float) -> bool:
        """By the sign of the likelihood's slope, which has one root."""
        pull_s = sum(
            weight * gap_s * math.exp(-gap_s / lifetime_s) / -math.expm1(-gap_s / lifetime_s)
            for gap_s, weight in self._changes.items()
        )
        return pull_s <= self._steady_s


@dataclass(slots=True)
class _Reading:
    """Every reply asked for from `first_at` to `last_at` had it. `lively` attributes have changed."""

    digests: dict[str, int]
    observed_at: float
    first_at: float
    last_at: float
    lively: frozenset[str] = frozenset()


class Lifetimes:
    """One provider's. It follows a sample of each source's entities, the same from one reply to the next."""

    def __init__(self) -> None:
        self._estimates: dict[str, LifetimeEstimate] = {}
        self._samples: BoundedMap[Source, dict[str, _Reading]] = BoundedMap(MAX_SAMPLED)
        self._lively: set[str] = set()

    def of(self, provider: Provider) -> dict[str, float]:
        learnt_s = {name: estimate.lifetime_s for name, estimate in self._estimates.items()}
        return {
            name: provider.lifetime_s(name, learnt_s.get(name, FIRST_LIFETIME_S)) for name in provider.learnt
        }

    def learn(self, snapshot: Snapshot, provider: Provider) -> None:
        before = self._samples.get(snapshot.source) or {}
        if any(snapshot.sent_at - reading.last_at < _SHORTEST_GAP_S for reading in before.values()):
            return  # overtaken by a later retrieval
        sample = {
            snapshot.ids[index]: _read(snapshot, index, provider) for index in _sampled(snapshot, before)
        }
        comparisons: dict[str, list[SnapshotDiff]] = {name: [] for name in provider.learnt}
        lively = frozenset(self._lively)
        for entity in sorted(sample.keys() & before.keys()):
            old, new = before[entity], sample[entity]
            new.lively = old.lively
            if (new.observed_at, new.digests) == (old.observed_at, old.digests):
                new.first_at = old.first_at  # the same reading again is no evidence: the source may be stuck
                continue
            for name in old.digests.keys() & new.digests.keys():
                changed = old.digests[name] != new.digests[name]
                # Once some entities are known to change, those that never do must not dilute them.
                if name in old.lively or name not in lively:
                    steady_s, gap_s = old.last_at - old.first_at, new.last_at - old.last_at
                    comparisons[name].append(SnapshotDiff(steady_s, gap_s, changed))
                if changed:
                    new.lively |= {name}
                    self._lively.add(name)
        self._samples.put(snapshot.source, sample, max(1, len(sample)))
        for name, made in comparisons.items():
            if name not in self._estimates:
                self._estimates[name] = LifetimeEstimate(snapshot.sent_at)
            if made:
                self._estimates[name].add(made, snapshot.sent_at)


def _sampled(snapshot: Snapshot, before: dict[str, _Reading]) -> set[int]:
    """The entities followed so far, and others from all over the list in place of those that left."""
    ids = snapshot.ids
    places = ((bisect_left(ids, entity), entity) for entity in before)
    chosen = {index for index, entity in places if index < len(ids) and ids[index] == entity}
    wanted = min(len(ids), SAMPLED_PER_SOURCE)
    for nth in range(wanted):
        if len(chosen) < wanted:
            chosen.add(nth * len(ids) // wanted)
    return chosen


def _read(snapshot: Snapshot, index: int, provider: Provider) -> _Reading:
    row = _decode_row(snapshot.values[index])
    digests = {name: hash(bytes(row[name])) for name in provider.learnt}
    observed_at = snapshot.row_times[index] if snapshot.row_times else snapshot.observed_at
    return _Reading(digests, observed_at, snapshot.sent_at, snapshot.sent_at)
