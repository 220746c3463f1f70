"""Leaves out of a query's polled reads whatever fresh pushed values make needless. No I/O."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from acoca.query.alternatives.cover import sole_entity
from acoca.query.cache_policy import CachePolicy
from acoca.query.pushed.merging import PushedLayer
from acoca.query.selection import Step
from acoca.query.source_reads import Requirement, SourceRead


class Sparing:
    """For one sub-query, which can match only `ids` if it names any.

    `valid_until` is when the first of the pushed values that took a read's place grows too old.
    """

    def __init__(
        self, step: Step, layers: Sequence[PushedLayer], ids: frozenset[str] | None, policy: CachePolicy
    ) -> None:
        self._step = step
        self._layers = layers
        self._ids = ids
        self._policy = policy
        self.valid_until = math.inf

    def remaining(self, requirement: Requirement) -> Requirement:
        """The requirement, for fewer attributes if pushed values will do for some. Empty if for all."""
        read = requirement[0]
        if all(read.attributes.isdisjoint(pushed.attributes) for pushed, _ in self._layers):
            return requirement
        sole = sole_entity(read)
        named = self._ids if sole is None else frozenset([sole])
        if not (entities := named or self._listed(read)):
            return requirement
        cached = self._policy.usable(requirement)
        cached_at = cached.snapshot.observed_at if cached and cached.snapshot else -math.inf
        fresh_until = {name: self._fresh_until(name, entities, cached_at) for name in read.attributes}
        rest = {name for name, until in fresh_until.items() if until is None}
        # A list that is read after all may have gained an entity, for which nothing was pushed.
        if rest == read.attributes or (rest and not named) or (not rest and self._gives_constants(read)):
            return requirement
        self.valid_until = min(self.valid_until, *(at for at in fresh_until.values() if at is not None))
        if not rest:
            return ()
        return tuple(
            SourceRead(each.source.provider, each.provider, rest, each.asked or each.source.bound)
            for each in requirement
        )

    def _listed(self, read: SourceRead) -> frozenset[str] | None:
        """The entities that a list last had, until it is time to see whether it has gained any."""
        if read.source.bound:
            return None
        membership, now = self._step.provider_index.membership, self._policy.arrived_at
        if snapshot := self._policy.cached(read.source):
            membership.record(snapshot, read.provider)
        known = membership.get(read.source, now)
        return known.ids if known and now < known.recheck_at else None

    def _fresh_until(self, attribute: str, entities: frozenset[str], cached_at: float) -> float | None:
        """None unless each entity has a fresh pushed value, and no cached polled one is newer."""
        until = np.full(len(entities), -np.inf)
        for read, view in self._layers:
            if attribute in read.attributes:
                times = view.timed.times_of((read.source.provider, attribute), entities)
                limit_s = self._policy.sla.age_limit_s(read.provider.lifetime_s(attribute))
                until = np.fmax(until, np.where(times >= cached_at, times + limit_s, np.nan))
        earliest = float(until.min())
        return earliest if earliest >= self._policy.arrived_at else None

    def _gives_constants(self, read: SourceRead) -> bool:
        """A declared entity has its static attributes without any call."""
        provider = read.provider
        constants = {*provider.static, *provider.placeholders} - {"id", *provider.attributes}
        return provider.entity is None and not self._step.sub.attributes.isdisjoint(constants)
