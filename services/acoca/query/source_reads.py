"""Source reads, and the index of which providers have which attributes of an entity type. No I/O."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from acoca.cdql import Row
from acoca.config import Provider, Sla
from acoca.config.catalog import EntityType
from acoca.config.rounding import rounded_bound
from acoca.domain.context import Source
from acoca.domain.freshness import worth_asking_at
from acoca.interfaces.agent import Read
from acoca.query.alternatives.membership import ListMembership
from acoca.query.decoded_snapshot import DecodedSnapshot
from acoca.query.rounding import SnapshotAsAsked


class SourceRead:
    """A read of some attributes from one source. With none, it is asked only which entities it has.

    If it `learns`, its lifetime depends on the snapshot: judge that by `with_learnt_lifetime`.
    If its provider rounds, `asked` has the query's own values, and its rows are those of `as_asked`.
    """

    __slots__ = (
        "_learnt",
        "asked",
        "attributes",
        "batching",
        "cost_micros",
        "hit",
        "learns",
        "lifetime_s",
        "provider",
        "source",
    )

    def __init__(
        self, name: str, provider: Provider, attributes: Iterable[str], bound: tuple[str, ...] = ()
    ) -> None:
        self.provider = provider
        self.cost_micros = provider.cost_micros  # A slot is quicker than a model's field, and hits read it.
        self.batching = provider.batching if bound else None
        self.asked = bound if bound and provider.decimals else ()
        self.source = Source(name, provider.revision, rounded_bound(provider, bound) if self.asked else bound)
        self.attributes = frozenset(attributes)
        # Entities may come and go as quickly as their quickest attribute changes.
        self.lifetime_s = min(
            map(provider.lifetime_s, self.attributes or provider.attributes), default=math.inf
        )
        self.hit = Read(self.source, tuple(sorted(self.attributes)), self.lifetime_s, hit=True)
        self.learns = bool(provider.learnt) and not (
            self.attributes and self.attributes.isdisjoint(provider.learnt)
        )
        self._learnt: tuple[dict[str, float], SourceRead] | None = None

    def with_learnt_lifetime(self, snapshot: DecodedSnapshot | None) -> SourceRead:
        """This read, with the lifetime that had been learnt when `snapshot` was retrieved."""
        if snapshot is None or not self.learns:
            return self
        if self._learnt is None or self._learnt[0] != snapshot.lifetimes_s:
            learnt = SourceRead(
                self.source.provider, self.provider, self.attributes, self.asked or self.source.bound
            )
            names = self.attributes or self.provider.attributes
            learnt.lifetime_s = min(snapshot.lifetime_s(self.provider, name) for name in names)
            learnt.hit = Read(self.source, self.hit.attributes, learnt.lifetime_s, hit=True)
            self._learnt = snapshot.lifetimes_s, learnt
        return self._learnt[1]

    def as_asked(self, snapshot: DecodedSnapshot) -> DecodedSnapshot:
        return SnapshotAsAsked(snapshot, self.provider, self.asked) if self.asked else snapshot

    @property
    def miss(self) -> Read:
        return Read(self.source, self.hit.attributes, self.lifetime_s, hit=False)

    def is_served_by(self, snapshot: DecodedSnapshot, arrived_at: float, sla: Sla) -> bool:
        """True if `snapshot` is fresh enough, or if asking again now would bring nothing better."""
        return self.attributes <= snapshot.attributes and not self.is_due(
            snapshot, snapshot.observed_at, self.lifetime_s, arrived_at, sla
        )

    def is_due(
        self,
        snapshot: DecodedSnapshot,
        observed_at: float,
        lifetime_s: float,
        arrived_at: float,
        sla: Sla,
    ) -> bool:
        """True if the reading is too old, and the source may have a newer one by now."""
        if snapshot.received_at >= arrived_at:
            return False
        return arrived_at > worth_asking_at(
            observed_at,
            snapshot.sent_at,
            limit_s=sla.age_limit_s(lifetime_s),
            lifetime_s=lifetime_s,
            sampling_s=self.provider.sampling_s,
        )


Requirement = tuple[SourceRead, ...]
"""Alternative reads, of which a query needs any one."""


@dataclass(frozen=True, slots=True)
class Declared:
    """An entity that the configuration names. `row` is its id and static attributes.

    `known` adds, as nulls, the attributes that no provider could give it.
    """

    row: Row
    known: Row
    providers: dict[str, Provider]


class ProviderIndex:
    """The providers of one entity type: those of a declared entity, and the `open` ones.

    Which entities an open provider has (a list, a URL template, or one that pushes) shows only in its data.
    """

    def __init__(self, entity_type: EntityType) -> None:
        self.type = entity_type
        self.membership = ListMembership()
        self.open = {
            name: p
            for name, p in entity_type.providers.items()
            if p.entity is None or p.placeholders or p.ingest
        }
        by_entity: dict[str, dict[str, Provider]] = {}
        for name, provider in entity_type.providers.items():
            if provider.entity is not None and name not in self.open:
                by_entity.setdefault(provider.entity, {})[name] = provider
        self.declared = {entity: self._declare(entity, by_entity[entity]) for entity in sorted(by_entity)}

    def _declare(self, entity: str, providers: dict[str, Provider]) -> Declared:
        row = {name: value for p in providers.values() for name, value in p.static.items()} | {"id": entity}
        possible = {name for p in (*providers.values(), *self.open.values()) for name in attributes_of(p)}
        return Declared(row, dict.fromkeys(self.type.attributes.keys() - possible) | row, providers)

    @cached_property
    def pruning_attributes(self) -> frozenset[str]:
        """The attributes by which a condition can rule out a call."""
        names = {name for p in self.open.values() for name in (*p.static, *p.placeholders)}
        if any(p.placeholders for p in self.open.values()):
            names.add("id")
        for declared in self.declared.values():
            names.update(declared.known)
        return frozenset(names | self.stable_attributes)

    @cached_property
    def stable_attributes(self) -> frozenset[str]:
        """Attributes of named entities that take a call to learn, and then never change."""
        stable = {name for name, info in self.type.attributes.items() if info.stable}
        given = {name for d in self.declared.values() for p in d.providers.values() for name in p.attributes}
        pushed = {name for p in self.open.values() if p.ingest for name in p.attributes}
        return frozenset((stable & given) - pushed)

    def open_for(self, needed: frozenset[str]) -> dict[str, Provider]:
        """The open providers that have something to add to `needed`."""
        if not needed:
            return self.open
        reading = {name: p for name, p in self.open.items() if not needed.isdisjoint(p.attributes)}
        lacking = needed.difference(*map(attributes_of, reading.values()))
        return {
            name: p
            for name, p in self.open.items()
            if name in reading or not lacking.isdisjoint(attributes_of(p))
        }


def attributes_of(provider: Provider) -> set[str]:
    """All that it supplies: mapped, static, or bound in its URL."""
    return {*provider.attributes, *provider.static, *provider.placeholders}


def requirements_of(
    providers: dict[str, Provider], needed: frozenset[str], bound: tuple[str, ...] = ()
) -> list[Requirement]:
    """Group `needed` by which of one entity's providers give it. Those with the least choice come first."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for attribute in sorted(needed):
        if names := tuple(name for name, p in providers.items() if attribute in p.attributes):
            groups.setdefault(names, []).append(attribute)
    return [
        tuple(SourceRead(name, providers[name], groups[names], bound) for name in names)
        for names in sorted(groups, key=len)
    ]


def independent(requirements: list[Requirement]) -> list[Requirement]:
    """The requirements to fetch now. One is put off if meeting an earlier, narrower one would meet it too."""
    chosen: list[Requirement] = []
    by_source: dict[Source, list[set[Source]]] = {}
    for requirement in requirements:
        sources = {read.source for read in requirement}
        if not any(earlier <= sources for source in sources for earlier in by_source.get(source, ())):
            chosen.append(requirement)
            by_source.setdefault(requirement[0].source, []).append(sources)
    return chosen
