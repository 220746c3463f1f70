"""Response models for the cache's sites."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field

from acoca.config.sites import Sites
from acoca.interfaces.operations import SitesReport


class SiteInCache(BaseModel):
    name: str
    up: bool
    in_use: bool = Field(description="False while it is down, takes no writes, or has yet to be swept.")
    capacity: int
    entities: int
    sources: int
    flows: int = Field(description="Those that the last plan put there.")
    quotas: dict[str, int] = Field(description="By service. Empty unless the allocator divides each site.")


class LinkInCache(BaseModel):
    between: list[str]
    capacity: float
    load: float = Field(description="Reads a second, under the last plan's routes.")


class FlowInCache(BaseModel):
    name: str = Field(description="A provider, one of its sources, or a numbered group of them.")
    site: str | None = Field(description="Null if it was left out, and takes only spare room.")
    size: int
    rate: float = Field(description="Reads a second.")
    access: dict[str, float] = Field(description="The share of its reads that comes from each node.")
    from_origin: list[str] = Field(description="The nodes that the plan costs as served by the origin.")


class SitesInCache(BaseModel):
    servers: list[SiteInCache]
    links: list[LinkInCache]
    demand: dict[str, float] = Field(description="Reads a second from each node's gateways.")
    cost: float | None = Field(description="Of the last plan. Null before the first.")
    planned_at: datetime | None
    method: str = Field(description="The method that the last plan was sought with.")
    fallback: str | None = Field(description="Why that is not `cache.sites.method`. Null if it is.")
    moves: int = Field(description="Sources taken from one site to another.")
    left_out: int = Field(description="Flows that did not fit.")
    flows: list[FlowInCache] = Field(description="The busiest first. Empty if `limit` is 0.")


def sites_view(report: SitesReport | None, topology: Sites | None) -> SitesInCache | None:
    if report is None or topology is None:
        return None
    planned_at = report.planned_at
    return SitesInCache(
        servers=[SiteInCache.model_validate(site, from_attributes=True) for site in report.sites],
        links=[
            LinkInCache(between=list(link.between), capacity=link.capacity, load=load)
            for link, load in zip(topology.links, report.link_loads, strict=False)
        ],
        demand=report.demand,
        cost=None if planned_at is None else report.cost,
        planned_at=None if planned_at is None else datetime.fromtimestamp(round(planned_at, 3), UTC),
        method=report.method,
        fallback=report.fallback,
        moves=report.moves,
        left_out=report.left_out,
        flows=[FlowInCache.model_validate(flow, from_attributes=True) for flow in report.flows],
    )


def placement_file(report: SitesReport, topology: Sites) -> dict[str, Any]:
    """The problem that the last plan solved. It has no URL."""
    sites = [site for site in report.sites if site.in_use or site.flows] or report.sites
    return {
        **topology.model_dump(mode="json", include={"alpha", "beta", "origin_hops", "links"}),
        "sites": {site.name: {"capacity": site.capacity} for site in sites},
        "flows": {
            flow.name: {"size": flow.size, "rate": flow.rate, "access": flow.access}
            for flow in report.flows
            if flow.site
        },
    }
