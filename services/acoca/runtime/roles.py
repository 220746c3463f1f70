"""The roles, what each one calls, and how each is built.

A builder imports its own service, so that a process loads only what it runs.
"""

from __future__ import annotations

import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from acoca.interfaces.late_bound import LateBound

if TYPE_CHECKING:  # Help and completion need the roles' names, and should not wait for the rest to load.
    from acoca.runtime.process_context import ProcessContext


@dataclass(frozen=True)
class Role:
    """A service that a process can run.

    `build` takes the services in `calls` by name. Without those in `needs`, the role is not ready.
    It waits for those in `awaits` only as it starts, and not for long.
    """

    build: Callable[..., Awaitable[Any]]
    calls: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    awaits: tuple[str, ...] = ()
    follows_registry: bool = True
    """False for a role that knows nothing of providers and SLAs, and so needs no records."""


async def _gateway(process: ProcessContext, query: Any, operations: Any, agent: Any, resolver: Any) -> Any:
    from acoca.gateway.app import create_app
    from acoca.gateway.monitoring.workers import Workers
    from acoca.gateway.ngsi_v2.subscriptions.dialect import NgsiSubscriptions
    from acoca.gateway.query_stats import QueryStats
    from acoca.records.history.factory import open_history
    from acoca.records.statistics.factory import open_statistics
    from acoca.subscriptions.service import Subscriptions

    assert process.registry
    records = await process.records()
    process.keep_running("ledger", lambda: records.ledger.prune_forever(time.time))
    query_stats = QueryStats(process.config)
    subscriptions = Subscriptions(
        process.config,
        process.registry.admission,
        query,
        records.journal,
        records.documents,
        records.notifications,
        time.time,
        process.rng("push"),
        NgsiSubscriptions(process.config, time.time),
        query_stats.count_baseline,
    )
    process.keep_running("subscriptions", subscriptions.run)
    process.before_draining.append(subscriptions.streams.close)
    process.checks.append(records.journal.readiness)
    statistics = open_statistics(
        process.config.current, process.data_dir, query_stats.take, time.time, records.health
    )
    return create_app(
        config=process.config,
        query=query,
        operations=operations,
        agent=agent,
        resolver=resolver,
        journal=records.journal,
        documents=records.documents,
        statistics=await process.stack.enter_async_context(statistics),
        query_stats=query_stats,
        workers=await process.stack.enter_async_context(Workers(process.shared_dir).joined()),
        ledger=records.ledger,
        history=await process.stack.enter_async_context(
            open_history(process.config.current, process.data_dir)
        ),
        registry=process.registry,
        subscriptions=subscriptions,
        clock=time.time,
        readiness=process.readiness,
        records_health=records.health,
        keep_running=process.keep_running,
        write_key=process.write_key,
    )


async def _query(process: ProcessContext, storage: Any, resolver: Any, agent: Any, operations: Any) -> Any:
    from acoca.query.service import QueryService

    readings = await process.reading_log()
    service = QueryService(process.config, storage, resolver, agent, operations, time.time, readings)
    process.keep_running("query", service.run)
    return service


async def _resolver(process: ProcessContext, operations: Any) -> Any:
    from acoca.records.history.factory import open_recorder
    from acoca.resolver.http.client import AiohttpClient
    from acoca.resolver.ingest.mqtt.service import MqttService
    from acoca.resolver.ingest.service import IngestService
    from acoca.resolver.service import ResolverService

    records = await process.records()
    process.checks.append(records.journal.readiness)
    http = await process.stack.enter_async_context(AiohttpClient())
    rng = process.rng("resolver")
    history = await process.stack.enter_async_context(
        open_recorder(process.config, process.data_dir, time.time, records.health)
    )
    ingest = IngestService(process.config, await process.reading_log(), history, time.time)
    process.stack.push_async_callback(ingest.close)
    process.keep_running("ingest", ingest.run)
    process.keep_running("mqtt", MqttService(process.config, ingest, records.documents, time.time).run)
    service = ResolverService(
        process.config, http, records.journal, records.documents, operations, time.time, rng, history, ingest
    )
    process.stack.push_async_callback(service.close)
    return service


async def _storage(process: ProcessContext, memory: Any) -> Any:
    from acoca.storage.service import StorageService

    return await process.stack.enter_async_context(StorageService(memory, time.time))


async def _operations(process: ProcessContext, memory: Any, agent: Any, resolver: Any) -> Any:
    from acoca.operations.partitions.allocator_runner import preload_allocator
    from acoca.operations.service import OperationsService

    await preload_allocator(process.config.current.cache)
    journal, rng = (await process.records()).journal, process.rng("operations")
    find_model = None
    if sites := process.config.current.cache.sites:
        from acoca.records.model_store import ModelStore

        find_model = ModelStore(Path(sites.models).expanduser() if sites.models else None).require
    service = OperationsService(
        process.config,
        memory,
        agent,
        resolver,
        journal,
        time.time,
        rng,
        checkpoints=process.data_dir / "checkpoints",
        find_model=find_model,
    )
    process.keep_running("operations", service.run)
    return service


async def _agent(process: ProcessContext, operations: Any) -> Any:
    from acoca.agent.policies import open_policy
    from acoca.agent.service import AgentService

    opening = open_policy(process.config, time.time, process.rng("agent"), process.data_dir / "checkpoints")
    service = AgentService(await process.stack.enter_async_context(opening), operations, time.time)
    process.keep_running("agent", service.run)
    return service


async def _memory(process: ProcessContext) -> Any:
    from acoca.memory.embedded import embedded_valkey
    from acoca.memory.multi_site import MultiSiteMemory
    from acoca.memory.redis_memory import RedisMemory

    if sites := process.config.current.cache.sites:
        return await process.stack.enter_async_context(MultiSiteMemory(sites))
    url = process.config.current.cache.url or await process.stack.enter_async_context(
        embedded_valkey(process.data_dir, is_first_run=process.is_first_run)
    )
    return await process.stack.enter_async_context(RedisMemory(url))


ROLES = {
    "gateway": Role(_gateway, calls=("query", "operations", "agent", "resolver"), needs=("query",)),
    "query": Role(_query, calls=("storage", "resolver", "agent", "operations"), awaits=("resolver",)),
    "resolver": Role(_resolver, calls=("operations",)),
    "operations": Role(_operations, calls=("memory", "agent", "resolver")),
    "storage": Role(_storage, calls=("memory",), follows_registry=False),
    "agent": Role(_agent, calls=("operations",)),
    "memory": Role(_memory, follows_registry=False),
}
"""Callers first. Roles stop in this order, and are built in the reverse."""


async def build_roles(
    process: ProcessContext, roles: Collection[str], remote: Mapping[str, object]
) -> dict[str, Any]:
    """Build the services of `roles` in this process. They find the other services in `remote`."""
    if any(ROLES[role].follows_registry for role in roles):
        await process.follow_registry(is_gateway="gateway" in roles)
    else:
        process.follow_file()
    # Services call each other in both directions, so one not yet built is given as a proxy.
    proxies = {role: LateBound() for role in roles}
    services: dict[str, Any] = {**remote, **proxies}
    for role in (role for role in reversed(ROLES) if role in roles):
        callees = {callee: services[callee] for callee in ROLES[role].calls}
        services[role] = await ROLES[role].build(process, **callees)
        proxies[role].bind(services[role])
    process.stack.push_async_callback(process.stop_loops)
    return services
