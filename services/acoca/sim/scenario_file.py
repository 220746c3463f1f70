"""A scenario file: providers by cost, lifetime and latency; queries and timers by what they read."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from acoca.config import Attribute, Config, Provider, Sla
from acoca.config.errors import FieldError, raise_errors
from acoca.config.fields import CallRate, Duration, Money, MoneyRate, Name, PositiveDuration, Section
from acoca.domain.quantities import format_duration, parse_duration_s
from acoca.domain.suggest import suggest
from acoca.sim.fake_providers import ORIGIN, fake_scenario
from acoca.sim.load import MAX_QUERIES, Phase, PoissonLoad, Workload, WorkloadQuery
from acoca.sim.polling import PolledLoad, PollingClients
from acoca.sim.scenario import Scenario, SimulatedProvider

MAX_KEYS = 100_000
MAX_ENTITIES = 100_000
MAX_READS = 16
MAX_TIMERS = 256
MAX_CLIENTS = 100_000

_TIMEOUT_MARGIN_S = 10.0
_PROVIDER_FIELDS = ("cost_micros", "rate_limit", "budget", "pace")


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
    rate_limit: CallRate | None = None
    budget: MoneyRate | None = None
    pace: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pace and not (self.rate_limit or self.budget):
            raise_errors([(("pace",), "has no quota to spread; add rate_limit or budget")])
        return self


class WeightedSla(Sla):
    weight: float = Field(1, ge=0, le=1e12)


class QuerySpec(Section):
    reads: tuple[Name, ...] = Field(max_length=MAX_READS, description="a list of the providers that it reads")
    weight: Weight = 1


class TimerSpec(Section):
    reads: tuple[Name, ...] = Field(
        min_length=1, max_length=MAX_READS, description="a list of the providers that it reads"
    )
    sla: Name = Field(description="the name of the SLA that it asks under")
    every_s: PositiveDuration = Field(alias="every", description="a duration, such as 30s")
    keys: tuple[Annotated[int, Field(ge=0)], ...] = Field((), max_length=MAX_KEYS)
    jitter_s: Duration = Field(0.0, alias="jitter")
    drifts: bool = False
    skips: float = Field(0, ge=0, lt=1)
    from_s: Duration = Field(0.0, alias="from")
    until_s: PositiveDuration | None = Field(None, alias="until")
    count: int = Field(1, ge=1, le=MAX_CLIENTS)

    def end_s(self, duration_s: float) -> float:
        return min(self.until_s or duration_s, duration_s)

    def expected_queries(self, duration_s: float) -> float:
        """Skipped ticks included."""
        ticks = max(0.0, self.end_s(duration_s) - self.from_s) / self.every_s
        return ticks * self.count * max(1, len(self.keys))


class PhaseSpec(Section):
    duration_s: Duration = Field(alias="duration", description="a duration, such as 10m")
    rate: float = Field(ge=0, description="queries a second, such as 2.5")
    boost: dict[Name, Weight] = Field(default_factory=dict)


class ScenarioFile(Section):
    version: Literal[1] = 1
    providers: dict[Name, ProviderSpec] = Field(min_length=1, description="at least one provider")
    slas: dict[Name, WeightedSla] = Field(min_length=1, description="at least one SLA")
    queries: dict[Name, QuerySpec] = Field(default_factory=dict)
    phases: tuple[PhaseSpec, ...] = ()
    timers: dict[Name, TimerSpec] = Field(default_factory=dict, max_length=MAX_TIMERS)
    duration_s: PositiveDuration | None = Field(None, alias="duration")

    @property
    def _length_s(self) -> float:
        return self.duration_s or sum(phase.duration_s for phase in self.phases)

    @property
    def _expected_queries(self) -> float:
        polled = sum(timer.expected_queries(self._length_s) for timer in self.timers.values())
        return polled + sum(phase.rate * phase.duration_s for phase in self.phases)

    @model_validator(mode="after")
    def _check(self) -> Self:
        # Each group assumes that those before it found nothing.
        raise_errors([*self._section_errors(), *self._name_errors()])
        raise_errors([error for name in self.timers for error in self._timer_errors(name)])
        if not 1 <= self._expected_queries <= MAX_QUERIES:
            section, remedy = ("timers", "an every, count, rate") if self.timers else ("phases", "a rate")
            fault = f"must come to between 1 and {MAX_QUERIES:,} queries; change {remedy} or duration"
            raise_errors([((section,), fault)])
        return self

    def _section_errors(self) -> Iterator[FieldError]:
        if not self.queries and (not self.timers or any(phase.rate for phase in self.phases)):
            yield (
                ("queries",),
                "is required, unless timers are the only load; add a query, with what it reads",
            )
        if not self.phases and (self.queries or not self.timers):
            yield ("phases",), "is required for queries; add a list such as [{duration: 10m, rate: 2}]"
        elif not self.phases and not self.duration_s:
            yield ("duration",), "is required where there are no phases; add one, such as 10m"
        elif self.phases and self.duration_s:
            yield ("duration",), "is set by the phases already; remove it"
        if self.queries and not any(sla.weight for sla in self.slas.values()):
            yield ("slas",), "all have a weight of 0, which leaves queries none to draw; raise one"

    def _name_errors(self) -> Iterator[FieldError]:
        for section, readers in ("queries", self.queries), ("timers", self.timers):
            for name, reader in readers.items():
                for index, read in enumerate(reader.reads):
                    if read not in self.providers:
                        advice = suggest(read, self.providers)
                        yield (section, name, "reads", index), f"{read!r} is not under providers. {advice}"
        for name, timer in self.timers.items():
            if timer.sla not in self.slas:
                advice = suggest(timer.sla, self.slas)
                yield ("timers", name, "sla"), f"{timer.sla!r} is not under slas. {advice}"
        for index, phase in enumerate(self.phases):
            for name in sorted(phase.boost.keys() - self.queries.keys()):
                yield ("phases", index, "boost", name), f"is not under queries. {suggest(name, self.queries)}"

    def _timer_errors(self, name: str) -> Iterator[FieldError]:
        timer, place = self.timers[name], ("timers", name)
        end_s = timer.end_s(self._length_s)
        if timer.from_s >= end_s:
            yield (
                (*place, "from"),
                f"must be before the timer or the scenario ends, at {format_duration(end_s)}",
            )
        elif timer.every_s > end_s - timer.from_s:
            yield (
                (*place, "every"),
                f"is longer than the {format_duration(end_s - timer.from_s)} that the timer runs",
            )
        if timer.jitter_s >= timer.every_s:
            yield (*place, "jitter"), "must be less than every"
        keys = max(self.providers[read].keys for read in timer.reads)
        if max(timer.keys, default=0) >= keys:
            yield (*place, "keys"), f"must be from 0 to {keys - 1}, the keys of the providers that it reads"

    def scenario(self, name: str) -> Scenario:
        phases = [Phase(phase.rate, phase.duration_s, boost=phase.boost) for phase in self.phases]
        load: Workload = PoissonLoad(
            [weighted for query in self.queries for weighted in self._asks(query)],
            {sla_name: sla.weight for sla_name, sla in self.slas.items()},
            phases or [Phase(0, self._length_s)],
        )
        if self.timers:
            load = PolledLoad(load, [self._clients(timer) for timer in self.timers], self._expected_queries)
        return keyed_scenario(name, self.providers, dict(self.slas), load)

    def _asks(self, name: str) -> Iterator[tuple[WorkloadQuery, float]]:
        query = self.queries[name]
        key_counts, shares = self._key_counts(query.reads), self._popularity(query.reads)
        scale = query.weight / sum(shares)
        for key, share in enumerate(shares):
            yield _ask_for_key(name, key_counts, key), share * scale

    def _clients(self, name: str) -> PollingClients:
        timer = self.timers[name]
        return PollingClients(
            ask=partial(_ask_for_key, name, self._key_counts(timer.reads)),
            sla=timer.sla,
            every_s=timer.every_s,
            from_s=timer.from_s,
            until_s=timer.end_s(self._length_s),
            jitter_s=timer.jitter_s,
            drifts=timer.drifts,
            skips=timer.skips,
            count=timer.count,
            keys=timer.keys,
            popularity=self._popularity(timer.reads),
        )

    def _key_counts(self, reads: Sequence[str]) -> dict[int, int]:
        """By each provider's place in the file."""
        return {list(self.providers).index(read): self.providers[read].keys for read in reads}

    def _popularity(self, reads: Sequence[str]) -> list[float]:
        """A weight for each key of the provider with the most."""
        widest = max((self.providers[read] for read in reads), key=lambda spec: spec.keys, default=None)
        return [(rank + 1) ** -widest.zipf for rank in range(widest.keys)] if widest else [1.0]


def _ask_for_key(name: str, key_counts: dict[int, int], key: int) -> WorkloadQuery:
    """A provider with fewer keys is asked modulo its own."""
    return keyed_ask(name, {index: str(key % count) for index, count in key_counts.items()})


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
        ).model_copy(update={field: getattr(supplier, field) for field in _PROVIDER_FIELDS})
        for index, (provider, supplier) in enumerate(suppliers.items())
    }
    constant = Provider.model_validate({"type": "Constant", "entity": "constant", "static": {"known": True}})
    config = Config(providers={"(constant)": constant} | providers, slas=slas)
    feeds = {provider: SimulatedProvider(s.latency_s, s.entities) for provider, s in suppliers.items()}
    return fake_scenario(name, config, feeds, load)
