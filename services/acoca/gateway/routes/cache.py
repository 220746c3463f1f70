"""`/v1/cache`: the cached sources, the agent's reason for each, and purging them."""

from __future__ import annotations

import asyncio
import contextlib
import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from acoca.config import Config, Provider
from acoca.config.proxy import ProxyProvider
from acoca.config.rounding import rounded_bound
from acoca.domain.errors import AcocaError, BadRequest
from acoca.domain.suggest import suggest
from acoca.gateway.dependencies import Gateway
from acoca.gateway.monitoring.health_poll import if_prompt
from acoca.gateway.openapi import KEYED
from acoca.gateway.parameters import read_parameters
from acoca.gateway.problems import documented
from acoca.gateway.schemas.rationale import Why, rationale_view
from acoca.gateway.schemas.sites import SitesInCache, sites_view
from acoca.interfaces.operations import MAX_LISTED, CachedSource

_Learnt = Mapping[str, Mapping[str, float]]

_DEFAULT_LIMIT = 100
_MAX_OFFSET = 10**9
_AGENT_TIMEOUT_S = 2.0
_LISTS = ("services", "sites", "items")
_PARAMETERS = {
    "provider": ("List only this provider's sources.", {"type": "string", "minLength": 1}),
    "offset": ("Sources to skip.", {"type": "integer", "minimum": 0, "maximum": _MAX_OFFSET, "default": 0}),
    "limit": (
        "Sources to list at most.",
        {"type": "integer", "minimum": 0, "maximum": MAX_LISTED, "default": _DEFAULT_LIMIT},
    ),
}
_PURGED = {"name": "provider", "in": "query", "required": True, "schema": {"type": "string", "minLength": 1}}
_ERRORS = {
    400: "A parameter is unknown or cannot be read.",
    401: "No key, or a wrong one.",
    403: "The key is not the admin key.",
    503: "Cache operations is unavailable.",
}


class SourceInCache(BaseModel):
    provider: str
    bound: dict[str, str] = Field(description="The values bound into the provider's URL.")
    entities: int
    attributes: list[str]
    age: float = Field(description="Of its newest reading, in seconds.")
    lifetime: float | None = Field(
        description="The shortest of its attributes', in seconds. Null if all are static, or it is not known."
    )
    next_refresh: datetime | None = Field(description="Null if it will not be refreshed ahead.")
    cached_until: datetime | None = Field(
        description="The end of the cached lifetime, if it has one. Its values may be stale long before."
    )
    why: Why | None = Field(description="Null while the agent is unavailable.")


class ServiceInCache(BaseModel):
    name: str
    quota: int | None = Field(description="In entities. Null in a shared cache.")
    entities: int = Field(description="Above the quota while it borrows.")
    target: float | None
    hit_ratio: float | None = Field(description="Of recent reads. Null if there were none.")
    hits: int
    misses: int
    slots_moved: int = Field(description="What the quota has gained and lost, added up.")


class CacheState(BaseModel):
    """Totals are of the whole cache, and counters run from the last start of cache operations."""

    agent: str
    eviction: str
    allocator: str
    capacity: int = Field(description="The room there is now, in entities.")
    units: int | None = Field(description="Those rented, if memory is scalable.")
    entities: int = Field(description="One that has lost attributes counts for the share that it keeps.")
    size_bytes: int = Field(description="What the cached ids and encoded values take.")
    max_bytes: int = Field(description="The bound on `size_bytes`: `cache.max_size`.")
    sources: int
    ghosts: int
    hits: int
    partial_hits: int
    misses: int
    entity_evictions: int
    attribute_evictions: int
    refusals: int = Field(description="Retrievals that the agent admitted and that found no room.")
    services: list[ServiceInCache]
    sites: SitesInCache | None = Field(description="Null without `cache.sites`.")
    matching: int = Field(description="The sources that pass the filter, of which `items` is one page.")
    items: list[SourceInCache]


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["cache"])
    parameters = [
        {"name": name, "in": "query", "description": text, "schema": schema}
        for name, (text, schema) in _PARAMETERS.items()
    ]

    @routes.get(
        "/v1/cache",
        summary="See what is cached, and why",
        responses=documented(_ERRORS),
        openapi_extra={**KEYED, "parameters": parameters},
    )
    async def cache(request: Request, response: Response) -> CacheState:
        gateway.caller(request.scope).require_admin("Reading the cache")
        config, asked = gateway.config.current, read_parameters(request.scope["query_string"], _PARAMETERS)
        provider = asked.get("provider", "")
        if provider:
            _require_provider(provider, config)
        report = await gateway.operations.report(
            provider,
            _count("offset", asked.get("offset", "0"), _MAX_OFFSET),
            _count("limit", asked.get("limit", str(_DEFAULT_LIMIT)), MAX_LISTED),
        )
        now, reasons = gateway.clock(), await _reasons(gateway, report.page)
        learnt_s = await _learnt_lifetimes_s(gateway, config, report.page)
        response.headers["Cache-Control"] = "no-store"
        return CacheState(
            **{name: getattr(report, name) for name in CacheState.model_fields if name not in _LISTS},
            services=[ServiceInCache.model_validate(each, from_attributes=True) for each in report.services],
            sites=sites_view(report.sites, config.cache.sites),
            items=[
                _shown(held, why, config, learnt_s, now)
                for held, why in zip(report.page, reasons, strict=True)
            ],
        )

    @routes.delete(
        "/v1/cache",
        summary="Purge a provider, or one of its sources",
        status_code=204,
        responses=documented({**_ERRORS, 503: "The records are unavailable."}),
        openapi_extra={**KEYED, "parameters": [_PURGED]},
    )
    async def purge_cache(request: Request) -> None:
        """For one source, add `bound.NAME=VALUE` for each of the provider's placeholders."""
        gateway.caller(request.scope).require_admin("Purging the cache", write=True)
        await gateway.registry.purge(*_to_purge(request, gateway.config.current))

    return routes


def _require_provider(name: str, config: Config) -> None:
    if name not in config.upstreams:
        raise BadRequest(f"Unknown provider {name[:100]!r}. {suggest(name, config.upstreams)}")


def _to_purge(request: Request, config: Config) -> tuple[str, tuple[str, ...] | None]:
    """A provider's name, and the bound values of one source if any are given."""
    if not (name := request.query_params.get("provider")):
        raise BadRequest("The parameter 'provider' is required. Send DELETE /v1/cache?provider=NAME.")
    _require_provider(name, config)
    provider = config.upstreams[name]
    keys = [f"bound.{placeholder}" for placeholder in provider.placeholders]
    may_be_empty = ["bound.variant"] if isinstance(provider, ProxyProvider) else []
    asked = read_parameters(request.scope["query_string"], ["provider", *keys], may_be_empty)
    if len(asked) == 1:
        return name, None
    if missing := [key for key in keys if key not in asked]:
        raise BadRequest(f"One source is named by all its values. Add {', '.join(missing)}.")
    bound = tuple(asked[key] for key in keys)
    return name, rounded_bound(provider, bound) if provider.decimals else bound


def _count(name: str, written: str, maximum: int) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", written) or int(written) > maximum:
        raise BadRequest(f"'{name}' must be a whole number from 0 to {maximum}, not {written[:100]!r}.")
    return int(written)


async def _reasons(gateway: Gateway, page: list[CachedSource]) -> list[Why | None]:
    if page:
        with contextlib.suppress(AcocaError, TimeoutError):
            async with asyncio.timeout(_AGENT_TIMEOUT_S):
                return list(map(rationale_view, await gateway.agent.explain([held.source for held in page])))
    return [None] * len(page)


async def _learnt_lifetimes_s(gateway: Gateway, config: Config, page: list[CachedSource]) -> _Learnt:
    providers = (config.providers.get(held.source.provider) for held in page)
    if not any(provider and provider.learnt for provider in providers):
        return {}
    return {each.provider: each.lifetimes_s for each in await if_prompt(gateway.resolver.health()) or ()}


def _lifetime_s(held: CachedSource, provider: Provider, learnt_s: Mapping[str, float]) -> float | None:
    """A proxy without `max_age` has none: each reply brings its own."""
    names = [name for name in held.attributes if name in provider.attributes]
    if any(name in provider.learnt and name not in learnt_s for name in names):
        return None
    shortest_s = min((provider.lifetime_s(name, learnt_s.get(name, 0)) for name in names), default=math.inf)
    return shortest_s if shortest_s < math.inf else None


def _shown(
    held: CachedSource, why: Why | None, config: Config, learnt_s: _Learnt, now: float
) -> SourceInCache:
    provider = config.upstreams.get(held.source.provider)
    return SourceInCache(
        provider=held.source.provider,
        bound=dict(zip(provider.placeholders if provider else (), held.source.bound, strict=False)),
        entities=held.entities,
        attributes=list(held.attributes),
        age=round(max(0.0, now - held.observed_at), 3),
        lifetime=provider and _lifetime_s(held, provider, learnt_s.get(held.source.provider, {})),
        next_refresh=_instant(held.next_refresh_at),
        cached_until=_instant(held.keep_until),
        why=why,
    )


def _instant(at: float | None) -> datetime | None:
    """None, too, for a time that is infinite or beyond the calendar."""
    with contextlib.suppress(OverflowError, ValueError, OSError):
        return None if at is None else datetime.fromtimestamp(round(at, 3), UTC)
    return None
