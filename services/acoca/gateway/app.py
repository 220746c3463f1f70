"""The HTTP application."""

from __future__ import annotations

import pkgutil
from collections.abc import Awaitable, Callable
from importlib import import_module, metadata

from fastapi import FastAPI
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from acoca.config import LiveConfig
from acoca.domain.clock import Clock
from acoca.domain.errors import Forbidden
from acoca.domain.request_id import REQUEST_ID
from acoca.gateway import routes
from acoca.gateway.access import Access
from acoca.gateway.billed_queries import BilledQueries
from acoca.gateway.dependencies import Gateway, Readiness, peer_of
from acoca.gateway.loopback import require_local
from acoca.gateway.monitoring.health_poll import HealthPoll
from acoca.gateway.monitoring.outages import OutageWatch
from acoca.gateway.monitoring.provider_totals import ProviderTotals
from acoca.gateway.monitoring.workers import Workers
from acoca.gateway.ngsi_v2.errors import error_response, is_ngsi
from acoca.gateway.ngsi_v2.paths import PREFIX as NGSI_PREFIX
from acoca.gateway.ngsi_v2.paths import routable_path
from acoca.gateway.openapi import DocumentedApi
from acoca.gateway.problems import handle_errors, problem_response
from acoca.gateway.proxy.endpoint import ProxyEndpoint
from acoca.gateway.proxy.mount import LACKS_SLASH, PLATFORM_PREFIX
from acoca.gateway.proxy.mount import PREFIX as PROXY_PREFIX
from acoca.gateway.query_endpoint import PATH, serve_query
from acoca.gateway.query_stats import QueryStats
from acoca.gateway.rate_limits import RateLimits
from acoca.gateway.readings_endpoint import is_for_readings, serve_readings
from acoca.gateway.request_ids import ID_HEADER, request_id_for, tagging
from acoca.gateway.send_buffers import bounding
from acoca.interfaces.agent import CachingAgent
from acoca.interfaces.history import History
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.query import QueryExecution
from acoca.interfaces.records import Documents, Ledger, WatchedJournal
from acoca.interfaces.registry import Registry
from acoca.interfaces.resolver import Resolver
from acoca.interfaces.statistics import Statistics
from acoca.subscriptions.service import Subscriptions
from acoca.write_health import WriteHealth

_EXPLAIN_PATH = "/v1/explain"


def create_app(
    *,
    config: LiveConfig,
    query: QueryExecution,
    operations: CacheOperations,
    agent: CachingAgent,
    resolver: Resolver,
    journal: WatchedJournal,
    documents: Documents,
    statistics: Statistics,
    query_stats: QueryStats,
    workers: Workers,
    ledger: Ledger,
    history: History,
    subscriptions: Subscriptions,
    registry: Registry,
    clock: Clock,
    readiness: Readiness,
    records_health: WriteHealth | None = None,
    keep_running: Callable[[str, Callable[[], Awaitable[None]]], None] = lambda *_: None,
    write_key: str | None = None,
) -> ASGIApp:
    """It needs no lifespan events, and runs on the event loop that owns `journal`."""
    queries = BilledQueries(config, query, journal, clock, query_stats)
    health = HealthPoll(query, resolver, operations, agent, documents, records_health or WriteHealth())
    outages = OutageWatch(health, readiness, journal, clock)
    keep_running("outages", outages.run)
    gateway = Gateway(
        config,
        Access(config, registry.admission, write_key),
        queries,
        ledger,
        clock,
        readiness,
        operations,
        agent,
        history,
        subscriptions,
        registry,
        resolver,
        journal,
        statistics,
        query_stats,
        workers,
        RateLimits(workers.shared_dir),
        health,
        ProviderTotals(resolver, documents),
        outages,
    )
    api = _create_api(gateway)
    proxies = ProxyEndpoint(gateway)

    def app(scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        if scope.get("path") == PATH and scope.get("method") == "POST":
            return serve_query(gateway, scope, receive, send)  # without a coroutine of its own around it
        return serve_other(scope, receive, send)

    async def serve_other(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            if scope["path"].startswith(PROXY_PREFIX):
                return await proxies.serve(scope, receive, send)
            if is_for_readings(gateway, scope):
                return await serve_readings(gateway, scope, receive, send)
            if LACKS_SLASH in scope:
                return await RedirectResponse(f"{PLATFORM_PREFIX}/")(scope, receive, send)
            if scope["path"].startswith(NGSI_PREFIX):
                scope["path"] = routable_path(scope["raw_path"])
            headers = dict(scope["headers"])
            request_id = request_id_for(headers.get(ID_HEADER))
            REQUEST_ID.set(request_id.decode())
            send = tagging(send, request_id)
            if scope["method"] == "GET" or scope["path"] == _EXPLAIN_PATH:
                send = bounding(scope, receive, send)
            if not gateway.access.has_keys:
                try:
                    require_local(peer_of(scope), headers)
                except Forbidden as error:
                    respond = error_response if is_ngsi(scope["path"]) else problem_response
                    return await respond(error)(scope, receive, send)
        return await api(scope, receive, send)

    return app


def _create_api(gateway: Gateway) -> FastAPI:
    api = DocumentedApi(
        title="acoca",
        summary="Context queries, answered from cached REST providers and billed by SLA.",
        version=metadata.version("acoca"),
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    handle_errors(api, api.paths)
    for topic in pkgutil.iter_modules(routes.__path__):
        api.include_router(import_module(f"{routes.__name__}.{topic.name}").router(gateway))
    return api
