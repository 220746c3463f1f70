"""One scenario, with one set of cache settings and one seed, through the real services."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from acoca.config import Cache
from acoca.domain.errors import AcocaError, ConfigError
from acoca.interfaces.query import QueryRequest
from acoca.sim.load import Arrival, Timeline, draw_timeline
from acoca.sim.loop import EPOCH, run_virtual, virtual_clock
from acoca.sim.metrics import Evictions, Metrics, measure
from acoca.sim.platform import CONSUMER, Platform, running_platform
from acoca.sim.run_log import Served
from acoca.sim.scenario import Scenario

_LAST_DEMAND_S = 0.2  # demand is batched, and the hit rate needs the last batch


def simulate(
    scenario: Scenario, cache: Cache, seed: int, *, periods: int = 1, share_epsilon: bool = True
) -> Metrics:
    """The same arguments give the same metrics. The cache and the agent live on from period to period.

    Unless `share_epsilon`, an agent that explores starts each period at its initial ε.
    """
    timeline = draw_timeline(scenario.load, seed, periods)
    return run_virtual(_run(scenario, cache, seed, timeline, share_epsilon))


async def _run(
    scenario: Scenario, cache: Cache, seed: int, timeline: Timeline, share_epsilon: bool
) -> Metrics:
    async with running_platform(scenario, cache, seed) as platform:
        served = await play(platform, timeline, share_epsilon)
        report = await platform.operations.report("", 0, 0)
    evictions = Evictions(report.entity_evictions, report.attribute_evictions)
    return measure(platform.config.current, served, platform.run_log, evictions, timeline.period_ends_s)


async def play(platform: Platform, timeline: Timeline, share_epsilon: bool = True) -> list[Served]:
    """Ask each query at its time, and wait for all the answers."""
    served: list[Served] = []
    async with asyncio.TaskGroup() as group:
        group.create_task(_pass_periods(platform, timeline.period_ends_s, share_epsilon))
        for arrival in timeline.arrivals:
            await _sleep_until(arrival.at_s)
            group.create_task(_ask(platform, arrival, served))
    await asyncio.sleep(_LAST_DEMAND_S)
    return served


async def _sleep_until(at_s: float) -> None:
    await asyncio.sleep(EPOCH + at_s - virtual_clock())


async def _pass_periods(platform: Platform, ends_s: Sequence[float], share_epsilon: bool) -> None:
    exploration = getattr(platform.policy, "exploration", None)
    for end_s in ends_s:
        await _sleep_until(end_s)
        if exploration is not None and not share_epsilon:
            exploration.reset()


async def _ask(platform: Platform, arrival: Arrival, served: list[Served]) -> None:
    arrived_at, ask = EPOCH + arrival.at_s, arrival.ask
    question = QueryRequest(ask.text, ask.params_json, arrival.sla, arrived_at)
    try:
        billed = await platform.gateway.ask(CONSUMER, platform.config.current.slas[arrival.sla], question)
    except AcocaError as error:
        if error.status < 500:
            raise ConfigError(f"{ask.name}: {error.detail}") from None
        served.append(Served(arrived_at, arrival.sla, False, virtual_clock() - arrived_at, refused=True))
    else:
        stale = billed.answer.status != "fresh"
        served.append(Served(arrived_at, arrival.sla, billed.valid, billed.elapsed_s, stale))
