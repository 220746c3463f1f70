"""The division of a request's cost among the consumers that caused it. No I/O."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from acoca.domain.bounded import BoundedMap
from acoca.domain.money import Micros
from acoca.interfaces.records import Shares
from acoca.interfaces.resolver import Cause

Causes = tuple[Cause, ...]

_MAX_CONSUMERS = 10_000
_WEIGHT_STEPS = 2**40  # weights become integers, so that no rounding can make the shares exceed the cost


def combined(by_source: Iterable[Causes]) -> Causes:
    """The causes of a call for several sources, each of which counts the same."""
    merged: dict[str, Cause] = {}
    for causes in by_source:
        total = sum(cause.weight for cause in causes)
        for cause in causes:
            known = merged.get(cause.consumer) or Cause(cause.consumer, 0.0, is_waiting=False)
            merged[cause.consumer] = Cause(
                cause.consumer, known.weight + cause.weight / total, known.is_waiting or cause.is_waiting
            )
    return tuple(merged.values())


def carrying(causes: Causes, refused: Collection[str]) -> Causes:
    """Who pays once `refused` cannot. One that is not waiting must not pay for their demand."""
    return tuple(cause for cause in causes if cause.is_waiting and cause.consumer not in refused)


class Splitter:
    """Splits costs in whole millionths. The request itself, and any remainder, goes to each in turn."""

    def __init__(self) -> None:
        self._owed: BoundedMap[str, float] = BoundedMap(_MAX_CONSUMERS)

    def split(self, cost_micros: Micros, causes: Sequence[Cause]) -> Shares:
        if len(causes) < 2:
            return tuple((cause.consumer, cost_micros) for cause in causes)
        total = sum(cause.weight for cause in causes)
        parts = {cause.consumer: cause.weight / total for cause in causes}
        owed = {consumer: (self._owed.get(consumer) or 0.0) + part for consumer, part in parts.items()}
        first = max(owed, key=owed.__getitem__)
        for consumer, requests in owed.items():
            self._owed.put(consumer, requests - (consumer == first))
        steps = {consumer: round(part * _WEIGHT_STEPS) for consumer, part in parts.items()}
        whole = sum(steps.values())
        others = [(name, cost_micros * step // whole) for name, step in steps.items() if name != first]
        return (first, cost_micros - sum(share for _, share in others)), *others
