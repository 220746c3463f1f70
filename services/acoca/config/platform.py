"""The whole configuration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from hashlib import sha256
from math import inf
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from acoca.config.agents import HeuristicSettings, LearningSettings
from acoca.config.consistency import disagreements
from acoca.config.cors import CorsSettings
from acoca.config.errors import FieldError, raise_errors
from acoca.config.fields import (
    CallRate,
    Count,
    Duration,
    Money,
    MoneyRate,
    Name,
    PositiveDuration,
    Section,
    Size,
)
from acoca.config.ngsi import NgsiSettings
from acoca.config.partitions import Allocation, ServiceSettings, allocator_errors
from acoca.config.provider import Provider
from acoca.config.proxy import Proxy, ProxyName, ProxyProvider, upstream_name
from acoca.config.push import PushSettings
from acoca.config.sites import Sites, misplaced
from acoca.config.validators import Key, MongoUrl, RedisUrl
from acoca.domain.money import MICROS_PER_UNIT, Micros
from acoca.domain.quantities import Rate
from acoca.domain.suggest import suggest
from acoca.policies import AGENTS, ALLOCATORS, AgentName, AllocatorName, EvictionName

ADMIN_CONSUMER = "(admin)"
ANONYMOUS = "anonymous"
UNPRICED_MICROS = MICROS_PER_UNIT
"""What the ledger takes as the price, and as the penalty, of an SLA that gives neither."""
DATABASE_ENTITIES = 1_000_000
"""What the database agent may hold, if `capacity` is less."""
_MIN_DEFAULT_BYTES = 128 * 2**20
_DEFAULT_BYTES_PER_ENTITY = 2**10


class Sla(Section):
    """How fresh and how quick an answer must be, and what that is worth."""

    max_age_s: Duration = Field(inf, alias="max_age", description="a duration, such as 30s")
    freshness: float = Field(0.0, ge=0, le=1, description="a number from 0 to 1, such as 0.9")
    deadline_s: PositiveDuration = Field(1.0, alias="deadline", description="a duration, such as 500ms")
    given_price_micros: Money | None = Field(None, alias="price")
    given_penalty_micros: Money | None = Field(None, alias="penalty")
    max_stale_s: Duration = Field(300.0, alias="max_stale")
    on_miss: Literal["wait", "stale"] = "wait"

    @property
    def is_priced(self) -> bool:
        """Whether anyone has said what an answer is worth. If not, only the ledger uses the amounts."""
        return self.given_price_micros is not None or self.given_penalty_micros is not None

    @property
    def price_micros(self) -> Micros:
        return self.given_price_micros or (0 if self.is_priced else UNPRICED_MICROS)

    @property
    def penalty_micros(self) -> Micros:
        return self.given_penalty_micros or (0 if self.is_priced else UNPRICED_MICROS)

    def age_limit_s(self, lifetime_s: float) -> float:
        """The oldest that a value with this lifetime may be. A static value has no age, so no limit."""
        if lifetime_s == inf:
            return inf
        limit_s, max_age_s = lifetime_s * (1.0 - self.freshness), self.max_age_s
        return limit_s if limit_s < max_age_s else max_age_s  # quicker than min(), and every hit comes here

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_fields_set.isdisjoint(("max_age_s", "freshness")):
            raise ValueError("needs max_age or freshness; add one, such as max_age: 30s")
        return self


DEFAULT_SLAS = {"default": {"freshness": 0.5, "deadline": "1s"}}


def _default_slas() -> dict[str, Sla]:
    return {name: Sla.model_validate(written) for name, written in DEFAULT_SLAS.items()}


def digest_of(key: str) -> bytes:
    return sha256(key.encode()).digest()


class Consumer(Section):
    key: Key = Field(repr=False, description="the secret that this consumer sends")
    slas: tuple[str, ...] = Field(
        min_length=1, description="a list of the SLAs it may use, its default first"
    )
    rate_limit: CallRate | None = Field(None, description="the most requests that it may make, such as 100/s")
    budget: MoneyRate | None = Field(
        None, description="the most provider cost that it may cause, such as 5/1d"
    )

    @property
    def digest(self) -> bytes:
        return digest_of(self.key)


class HashedConsumer(Consumer):
    """One from the registry, which keeps no keys. Its `key` is empty."""

    sha256: bytes = Field(repr=False)

    @property
    def digest(self) -> bytes:
        return self.sha256


class Scaling(Section):
    unit: Count = Field(description="the number of entities by which the cache grows and shrinks")
    rent: MoneyRate = Field(Rate(0, 1.0), alias="cost")


class Cache(Section):
    agent: AgentName = "planner"
    learning: LearningSettings = Field(default_factory=LearningSettings)
    eviction: EvictionName | None = None
    heuristics: HeuristicSettings = Field(default_factory=HeuristicSettings)
    sites: Sites | None = None
    site: str = ""
    capacity: Count = Field(100_000, validate_default=True)
    given_max_bytes: Size | None = Field(None, alias="max_size", lt=2**63)
    scaling: Scaling | None = None
    allocator: AllocatorName = "shared"
    allocation: Allocation = Field(default_factory=Allocation)
    services: dict[Name, ServiceSettings] = Field(default_factory=dict)
    free_refreshes: CallRate = Rate(1, 1.0)
    window_s: PositiveDuration = Field(5.0, alias="window")
    seed: int | None = None
    url: RedisUrl | None = Field(None, repr=False)

    @property
    def max_entities(self) -> int:
        """The `capacity`, which an agent that never evicts may pass."""
        return self.capacity if AGENTS[self.agent].evicts else max(self.capacity, DATABASE_ENTITIES)

    @property
    def max_bytes(self) -> int:
        """By default it follows the capacity, so that only unusually large entities ever meet it."""
        default = max(_MIN_DEFAULT_BYTES, _DEFAULT_BYTES_PER_ENTITY * self.max_entities)
        return self.given_max_bytes or min(default, 2**63 - 1)

    @property
    def demand_delay_s(self) -> float:
        """How long the query service gathers demand before it reports it."""
        return min(0.1, self.window_s / 20)

    @property
    def enabled(self) -> bool:
        """False if the agent caches nothing. Retrievals are then not coalesced either."""
        return AGENTS[self.agent].caches

    @property
    def divided(self) -> bool:
        return self.enabled and ALLOCATORS[self.allocator].partitions

    @property
    def allocation_period_s(self) -> float:
        return self.allocation.period_s or 2 * self.window_s

    @field_validator("capacity")
    @classmethod
    def _fit_sites(cls, capacity: int, info: ValidationInfo) -> int:
        sites = info.data.get("sites")
        return min(capacity, sum(sites.capacities.values())) if sites else capacity

    @model_validator(mode="after")
    def _check_sites(self) -> Self:
        if self.sites and self.url:
            raise_errors([(("url",), "names one server, and sites several; keep only one of the two")])
        if self.site and (fault := misplaced(self.site, self.sites)):
            raise_errors([(("site",), fault)])
        return self

    @model_validator(mode="after")
    def _check_partitions(self) -> Self:
        field_errors = list(allocator_errors(self.allocator, self.allocation, self.services, self.capacity))
        partitions = ALLOCATORS[self.allocator].partitions
        if partitions and self.scaling:
            field_errors.append(
                (("allocator",), "divides a cache of fixed size; remove it, or remove scaling")
            )
        if partitions and not AGENTS[self.agent].evicts:
            field_errors.append(
                (("allocator",), f"needs eviction, and agent: {self.agent} has none; change one")
            )
        raise_errors(field_errors)
        return self


class RecordsSettings(Section):
    url: MongoUrl | None = Field(None, repr=False)


class Limits(Section):
    query_bytes: Size = Field(64 * 2**10, alias="query_size")
    nesting: Count = 64
    aliases: Count = 16
    bound_values: Count = 1_000
    bound_length: Count = 1_024
    join_steps: Count = 2_000_000
    reply_bytes: Size = Field(32 * 2**20, alias="reply_size")
    pages: Count = 100
    queries_in_flight: Count = 4_096
    connections: Count = 10_000


class HistorySettings(Section):
    enabled: bool = True
    retention_s: PositiveDuration = Field(7 * 86_400.0, alias="retention")
    max_bytes: Size = Field(2**30, alias="max_size")


class Config(Section):
    version: Literal[1] = 1
    admin_key: Key | None = Field(None, repr=False)
    currency: str | None = Field(
        None, min_length=1, max_length=16, description="a label for amounts, such as EUR"
    )
    cache: Cache = Field(default_factory=Cache)
    records: RecordsSettings = Field(default_factory=RecordsSettings)
    limits: Limits = Field(default_factory=Limits)
    push: PushSettings = Field(default_factory=PushSettings)
    cors: CorsSettings = Field(default_factory=CorsSettings)
    ngsi: NgsiSettings = Field(default_factory=NgsiSettings)
    history: HistorySettings = Field(default_factory=HistorySettings)
    slas: dict[Name, Sla] = Field(default_factory=_default_slas, min_length=1)
    consumers: dict[Name, Consumer] = Field(default_factory=dict)
    providers: dict[Name, Provider] = Field(description="at least one provider, under a name of your choice")
    proxies: dict[ProxyName, Proxy] = Field(default_factory=dict)
    situations: tuple[str, ...] = ()

    @property
    def upstreams(self) -> dict[str, Provider]:
        """All that is called, cached and billed: the providers, and each proxy as a provider."""
        return self._with_proxies if self.proxies else self.providers

    @cached_property
    def _with_proxies(self) -> dict[str, Provider]:
        names = {name: upstream_name(name, self.providers) for name in self.proxies}
        return self.providers | {names[name]: proxy.as_provider(name) for name, proxy in self.proxies.items()}

    def is_proxy(self, upstream: str) -> bool:
        return isinstance(self.upstreams.get(upstream), ProxyProvider)

    @model_validator(mode="before")
    @classmethod
    def _proxies_suffice(cls, written: object) -> object:
        return (
            {"providers": {}, **written} if isinstance(written, dict) and written.get("proxies") else written
        )

    # These hang on fields, not on the model, so that a fault elsewhere does not hide theirs.
    @field_validator("consumers")
    @classmethod
    def _check_consumers(cls, consumers: dict[str, Consumer], info: ValidationInfo) -> dict[str, Consumer]:
        raise_errors(_consumer_errors(consumers, info.data.get("slas"), info.data.get("admin_key")))
        return consumers

    @field_validator("providers")
    @classmethod
    def _check_providers(cls, providers: dict[str, Provider], info: ValidationInfo) -> dict[str, Provider]:
        raise_errors([*disagreements(providers), *_shared_ingest_keys(providers, info.data)])
        return providers

    @field_validator("proxies")
    @classmethod
    def _check_proxies(cls, proxies: dict[str, Proxy], info: ValidationInfo) -> dict[str, Proxy]:
        providers = info.data.get("providers", {})
        raise_errors(
            [
                ((name,), f"would be billed as {billed!r}, which is a provider's name; rename one")
                for name in proxies
                if (billed := upstream_name(name, providers)) in providers
            ]
        )
        return proxies


def _shared_ingest_keys(providers: Mapping[str, Provider], others: Mapping[str, Any]) -> Iterator[FieldError]:
    """A key on a sensor is easily taken, and a consumer must not be able to write what it is billed for."""
    holders = {each.digest: f"the key of '{name}'" for name, each in others.get("consumers", {}).items()}
    if admin_key := others.get("admin_key"):
        holders[digest_of(admin_key)] = "admin_key"
    for name, provider in providers.items():
        if (
            provider.ingest
            and provider.ingest.key
            and (holder := holders.get(digest_of(provider.ingest.key)))
        ):
            yield (name, "ingest", "key"), f"is the same as {holder}; give each a key of its own"


def _consumer_errors(
    consumers: Mapping[str, Consumer], slas: Mapping[str, Sla] | None, admin_key: str | None
) -> Iterator[FieldError]:
    """`slas` is None if they have faults of their own."""
    holders = {digest_of(admin_key): "admin_key"} if admin_key else {}
    for name, consumer in consumers.items():
        if name == ADMIN_CONSUMER:
            yield (name,), "is the name under which the admin key's queries are billed; choose another"
        if consumer.digest in holders:
            yield (name, "key"), f"is the same as {holders[consumer.digest]}; give each a key of its own"
        holders.setdefault(consumer.digest, f"the key of '{name}'")
        for index, sla in enumerate(consumer.slas):
            if slas is not None and sla not in slas:
                yield (name, "slas", index), f"{sla!r} is not under slas. {suggest(sla, slas)}"
