"""Learning of `lifetime: auto`: successive snapshots are compared on a sample of their entities. No I/O."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import msgspec

from acoca.config import Provider
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Snapshot, Source
from acoca.domain.freshness import FIRST_LIFETIME_S
from acoca.resolver.lifetime_estimate import LifetimeEstimate, SnapshotDiff

SAMPLED_PER_SOURCE = 64
MAX_SAMPLED = 10_000

_SHORTEST_GAP_S = 0.001

_decode_row = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


@dataclass(slots=True)
class _Reading:
    """Every reply asked for from `first_at` to `last_at` had it. `changing` attributes have changed."""

    digests: dict[str, int]
    observed_at: float
    first_at: float
    last_at: float
    changing: frozenset[str] = frozenset()


class Lifetimes:
    """The learnt lifetimes of one provider's attributes.

    It follows a sample of each source's entities, the same from one reply to the next.
    """

    def __init__(self) -> None:
        self._estimates: dict[str, LifetimeEstimate] = {}
        self._samples: BoundedMap[Source, dict[str, _Reading]] = BoundedMap(MAX_SAMPLED)
        self._changing: set[str] = set()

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
        changing = frozenset(self._changing)
        for entity in sorted(sample.keys() & before.keys()):
            old, new = before[entity], sample[entity]
            new.changing = old.changing
            if (new.observed_at, new.digests) == (old.observed_at, old.digests):
                new.first_at = old.first_at  # the same reading again is no evidence: the source may be stuck
                continue
            for name in old.digests.keys() & new.digests.keys():
                changed = old.digests[name] != new.digests[name]
                # Once some entities are known to change, those that never do must not dilute them.
                if name in old.changing or name not in changing:
                    steady_s, gap_s = old.last_at - old.first_at, new.last_at - old.last_at
                    comparisons[name].append(SnapshotDiff(steady_s, gap_s, changed))
                if changed:
                    new.changing |= {name}
                    self._changing.add(name)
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
