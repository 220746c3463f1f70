"""Source selection, the first stage of a query: prunes sources by id and by static attribute. No I/O."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from acoca.cdql import Evaluation, Row, SubQuery
from acoca.config import Limits, Provider
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.query.alternatives.cover import AlternativePlanner, FetchPlan, have_alternatives
from acoca.query.decoded_snapshot import DecodedSnapshot, constants_of
from acoca.query.source_reads import (
    Declared,
    ProviderIndex,
    Requirement,
    SourceRead,
    attributes_of,
    requirements_of,
)

_MAX_ENTITIES_PREPARED = 256


@dataclass(frozen=True, slots=True)
class SourceSelection:
    """The sources to read. `entities` are the declared ones not ruled out, even if they need no call."""

    requirements: tuple[Requirement, ...]
    entities: tuple[str, ...]


class Step:
    """A sub-query, with all that can be worked out about its sources before its literals are known."""

    def __init__(self, sub: SubQuery, provider_index: ProviderIndex, limits: Limits) -> None:
        self.sub = sub
        self.provider_index = provider_index
        # Waiting for the aliases it refers to costs time, and is worth it only if they can save a call.
        self.waits = not sub.linked.isdisjoint(provider_index.pruning_attributes)
        self._limits = limits
        chosen = provider_index.open_for(sub.attributes)
        self._templates = _group_templates({name: p for name, p in chosen.items() if p.placeholders})
        unbound = [
            SourceRead(name, p, sub.attributes.intersection(p.attributes))
            for name, p in chosen.items()
            if not p.placeholders
        ]
        self._lists = [read for read in unbound if not read.provider.ingest]
        self.pushed = [read for read in unbound if read.provider.ingest]
        self._prepared: BoundedMap[str, list[Requirement]] = BoundedMap(_MAX_ENTITIES_PREPARED)
        self._stable = provider_index.stable_attributes & sub.screened
        self.alternatives: AlternativePlanner | None = None
        polled = [p for p in provider_index.type.providers.values() if not p.ingest]
        if have_alternatives(self._lists, polled, sub.attributes):
            self.alternatives = AlternativePlanner(provider_index.membership, self._lists, sub.attributes)
        self.fixed: SourceSelection | None = None
        if not self._templates and sub.screened.isdisjoint(provider_index.pruning_attributes):
            self.fixed = self._selection(provider_index.declared.values(), [(read,) for read in self._lists])

    def select(
        self, evaluation: Evaluation, get_cached: Callable[[Source], DecodedSnapshot | None]
    ) -> SourceSelection:
        if self.fixed is not None:
            return self.fixed
        may_match, sub = evaluation.may_match, self.sub
        entities = [d for d in self._candidates(evaluation) if may_match(sub, self._known(d, get_cached))]
        others: list[Requirement] = [(read,) for read in self._lists if may_match(sub, read.provider.static)]
        for providers in self._templates:
            others += self._bind(providers, evaluation)
        return self._selection(entities, others)

    def plan_fetch(
        self,
        selection: SourceSelection,
        evaluation: Evaluation,
        get_cached: Callable[[Source], DecodedSnapshot | None],
        now: float,
    ) -> FetchPlan:
        """The selection's requirements, with overlapping lists turned into alternatives."""
        if self.alternatives is None:
            return FetchPlan(selection.requirements, (), math.inf)
        return self.alternatives.plan_fetch(
            selection.requirements, evaluation.bindings(self.sub, "id"), get_cached, now
        )

    def _candidates(self, evaluation: Evaluation) -> Iterable[Declared]:
        declared = self.provider_index.declared
        ids = evaluation.bindings(self.sub, "id", limited=False) if len(declared) > 1 else None
        return (
            declared.values()
            if ids is None
            else [declared[entity] for entity in sorted(ids) if entity in declared]
        )

    def _known(self, declared: Declared, get_cached: Callable[[Source], DecodedSnapshot | None]) -> Row:
        known = declared.known
        if self._stable:
            for name, provider in declared.providers.items():
                if (snapshot := get_cached(Source(name, provider.revision))) and snapshot.rows:
                    known = known | {key: snapshot.rows[0][key] for key in self._stable & snapshot.attributes}
        return known

    def _selection(self, entities: Iterable[Declared], others: list[Requirement]) -> SourceSelection:
        ids: list[str] = []
        requirements: list[Requirement] = []
        for declared in entities:
            entity = declared.row["id"]
            if (own := self._prepared.get(entity)) is None:
                own = requirements_of(declared.providers, self.sub.attributes)
                self._prepared.put(entity, own)
            ids.append(entity)
            requirements += own
        return SourceSelection((*requirements, *others), tuple(ids))

    def _bind(self, providers: dict[str, Provider], evaluation: Evaluation) -> Iterator[Requirement]:
        first = next(iter(providers.values()))
        if not evaluation.may_match(self.sub, first.static):
            return
        for bound in self._bound_values(providers, evaluation):
            if evaluation.may_match(self.sub, constants_of(first, bound)):
                yield from requirements_of(providers, self.sub.attributes, bound) or [
                    tuple(SourceRead(name, provider, (), bound) for name, provider in providers.items())
                ]

    def _bound_values(
        self, providers: dict[str, Provider], evaluation: Evaluation
    ) -> Iterable[tuple[str, ...]]:
        sub = self.sub
        name, first = next(iter(providers.items()))
        columns = []
        for placeholder in first.placeholders:
            values = evaluation.bindings(sub, placeholder, limited=True)
            if values is None and len(first.placeholders) == 1 and first.id is None and first.entity is None:
                values = evaluation.bindings(sub, "id", limited=True)
            if values is None:
                if self._can_do_without(providers):
                    return ()
                raise evaluation.error(
                    sub,
                    f"Provider '{name}' is called once for each {placeholder}, which the query leaves "
                    f"unbound. Bind it with = or in, as in {sub.alias}.{placeholder} = 'value'.",
                )
            if (length := max(map(len, values), default=0)) > self._limits.bound_length:
                raise evaluation.error(
                    sub,
                    f"{sub.alias}.{placeholder} is bound to a value of {length} characters; "
                    f"limits.bound_length allows {self._limits.bound_length}.",
                )
            columns.append(values)
        paired = None
        if sum(len(values) > 1 for values in columns) > 1:
            paired = evaluation.joint_bindings(sub, first.placeholders)
        calls = math.prod(map(len, columns)) if paired is None else len(paired)
        if calls > self._limits.bound_values:
            raise evaluation.error(
                sub,
                f"The query binds {calls} combinations of {', '.join(first.placeholders)}; "
                f"limits.bound_values allows {self._limits.bound_values}.",
            )
        return itertools.product(*columns) if paired is None else paired

    def _can_do_without(self, templates: dict[str, Provider]) -> bool:
        """True if providers that need no binding give everything that these would."""
        unbound = [p for p in self.provider_index.type.providers.values() if not p.placeholders]
        wanted = self.sub.attributes.intersection(set().union(*map(attributes_of, templates.values())))
        return bool(unbound) and not wanted.difference(*map(attributes_of, unbound))


def _group_templates(templates: dict[str, Provider]) -> list[dict[str, Provider]]:
    """Templates that make the same entity of the same bound values are alternatives."""
    groups: dict[object, dict[str, Provider]] = {}
    for name, provider in templates.items():
        same_entity = provider.placeholders, provider.entity, repr(provider.static)
        groups.setdefault(same_entity if provider.id is None else name, {})[name] = provider
    return list(groups.values())
