"""A scenario in a few lines: providers by cost, lifetime and latency, and queries by what they read."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from acoca.config import Attribute, Config, Provider, Sla
from acoca.config.errors import FieldError, raise_errors
from acoca.config.fields import Duration, Money, Name, PositiveDuration, Section
from acoca.domain.quantities import parse_duration_s
from acoca.domain.suggest import suggest
from acoca.sim.fake_providers import ORIGIN, fake_scenario
from acoca.sim.load import MAX_QUERIES, Phase, PoissonLoad, Workload, WorkloadQuery
from acoca.sim.scenario import Scenario, SimulatedProvider

MAX_KEYS = 100_000
MAX_ENTITIES = 100_000
MAX_READS = 16

_TIMEOUT_MARGIN_S = 10.0


def parse_latency_s(written: object) -> tuple[float, float]:
    """One duration, or the least and the most: as a list, or as `LEAST..MOST`."""
    ends = written.split("..") if isinstance(written, str) else written
    times_s = [parse_duration_s(end) for end in (ends if isinstance(ends, list | tuple) else [ends])]
    if len(times_s) not in (1, 2) or times_s[0] > times_s[-1]:
        raise ValueError("write one duration, or the least and then the most, as in 800ms..1.2s")
    return times_s[0], times_s[-1]


Weight = Annotated[float, Field(gt=0, le=1e12)]


class ProviderSpec(Section):
    cost_micros: Money = Field(0, alias="cost")
    lifetime_s: PositiveDuration = Field(alias="lifetime", description="a duration, such as 60s")
    latency_s: Annotated[tuple[float, float], BeforeValidator(parse_latency_s)] = Field(
        alias="latency", description="a duration, or a range such as 800ms..1.2s"
    )
    entities: int = Field(1, ge=1, le=MAX_ENTITIES)
    keys: int = Field(1, ge=1, le=MAX_KEYS)
    zipf: float = Field(0.9, ge=0, le=10)


class WeightedSla(Sla):
    weight: Weight = 1


class QuerySpec(Section):
    reads: tuple[Name, ...] = Field(max_length=MAX_READS, description="a list of the providers that it reads")
    weight: Weight = 1


class PhaseSpec(Section):
    duration_s: Duration = Field(alias="duration", description="a duration, such as 10m")
    rate: float = Field(ge=0, description="queries a second, such as 2.5")
    boost: dict[Name, Weight] = Field(default_factory=dict)


class ScenarioFile(Section):
    version: Literal[1] = 1
    providers: dict[Name, ProviderSpec] = Field(min_length=1, description="at least one provider")
    slas: dict[Name, WeightedSla] = Field(min_length=1, description="at least one SLA")
    queries: dict[Name, QuerySpec] = Field(min_length=1, description="at least one query, with what it reads")
    phases: tuple[PhaseSpec, ...] = Field(
        min_length=1, description="a list such as [{duration: 10m, rate: 2}]"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        raise_errors(self._errors())
        return self

    def _errors(self) -> Iterator[FieldError]:
        for name, query in self.queries.items():
            for index, read in enumerate(query.reads):
                if read not in self.providers:
                    advice = suggest(read, self.providers)
                    yield ("queries", name, "reads", index), f"{read!r} is not under providers. {advice}"
        for index, phase in enumerate(self.phases):
            for name in sorted(phase.boost.keys() - self.queries.keys()):
                yield ("phases", index, "boost", name), f"is not under queries. {suggest(name, self.queries)}"
        if not 1 <= sum(phase.rate * phase.duration_s for phase in self.phases) <= MAX_QUERIES:
            yield (
                ("phases",),
                f"must come to between 1 and {MAX_QUERIES:,} queries; change a rate or duration",
            )

    def scenario(self, name: str) -> Scenario:
        load = PoissonLoad(
            [weighted for query in self.queries for weighted in self._asks(query)],
            {sla_name: sla.weight for sla_name, sla in self.slas.items()},
            [Phase(phase.rate, phase.duration_s, boost=phase.boost) for phase in self.phases],
        )
        return keyed_scenario(name, self.providers, dict(self.slas), load)

    def _asks(self, name: str) -> Iterator[tuple[WorkloadQuery, float]]:
        """One for each key of the provider with the most. A provider with fewer is asked modulo its own."""
        query = self.queries[name]
        read = {list(self.providers).index(provider): self.providers[provider] for provider in query.reads}
        widest = max(read.values(), key=lambda supplier: supplier.keys, default=None)
        shares = [(rank + 1) ** -widest.zipf for rank in range(widest.keys)] if widest else [1.0]
        scale = query.weight / sum(shares)
        for rank, share in enumerate(shares):
            yield keyed_ask(name, {index: str(rank % s.keys) for index, s in read.items()}), share * scale


def keyed_ask(name: str, keys: dict[int, str]) -> WorkloadQuery:
    """Reads one key from each of those providers of a `keyed_scenario`, given by their places in it."""
    if not keys:
        return WorkloadQuery(name, "pull (x.id) define entity x is from Constant")
    pulled = ", ".join(f"x{index}.reading" for index in keys)
    defined = ", ".join(f"entity x{index} is from T{index} where x{index}.key = $k{index}" for index in keys)
    params = {f"k{index}": key for index, key in keys.items()}
    return WorkloadQuery(name, f"pull ({pulled}) define {defined}", json.dumps(params).encode())


def keyed_scenario(
    name: str, suppliers: dict[str, ProviderSpec], slas: dict[str, Sla], load: Workload
) -> Scenario:
    """Each supplier becomes a provider of a type of its own, called once for each key."""
    providers = {
        provider: Provider.model_validate(
            {
                "type": f"T{index}",
                "url": ORIGIN + "/{key}",
                "timeout": supplier.latency_s[1] + _TIMEOUT_MARGIN_S,
                "attributes": {"reading": Attribute.model_validate({"lifetime": supplier.lifetime_s})},
                **({"items": "items", "id": "id"} if supplier.entities > 1 else {}),
            }
        ).model_copy(update={"cost_micros": supplier.cost_micros})
        for index, (provider, supplier) in enumerate(suppliers.items())
    }
    constant = Provider.model_validate({"type": "Constant", "entity": "constant", "static": {"known": True}})
    config = Config(providers={"(constant)": constant} | providers, slas=slas)
    feeds = {provider: SimulatedProvider(s.latency_s, s.entities) for provider, s in suppliers.items()}
    return fake_scenario(name, config, feeds, load)
