"""`acoca allocate --scenario nimblecache-ablation`: NimbleCache without its network, its guard, or both.

Unlike the paper's experiment, this runs as the platform does: from a cold start, period after period, with
each period's quotas deciding the next one's hits. Every variant meets the same requests. The guard is the
allocator's own feedback control, `HitRatioGuard`.
"""

from __future__ import annotations

import asyncio
import random
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from acoca.allocation.allocator import AllocationPeriod, CacheModel, Eviction, ServiceDemand
from acoca.allocation.nimblecache.allocator import NimbleCache
from acoca.allocation.nimblecache.guard import HitRatioGuard
from acoca.allocation.nimblecache.mixture import Mixture
from acoca.allocation.nimblecache.samples import QuotaRequest, TrainingSample
from acoca.domain.errors import ConfigError
from acoca.reports.page import page, section, table
from acoca.sim.allocation.nimblecache_traffic import ApplicationTraffic, draw_application, draw_traffic
from acoca.sim.allocation.outcome import ExperimentOutcome
from acoca.tensorflow_support import missing_tensorflow

VARIANTS = {"both": (True, True), "network": (True, False), "guard": (False, True), "neither": (False, False)}
"""Whether each has the network, and the guard."""
ALLOCATORS = tuple(VARIANTS)
WORKLOADS = {"steady": None, "changing": 4}
"""After how many periods the next application is replaced by a new one."""
HEADINGS = ("workload", "with", "slots", "of needed", "shortfall", "periods short", "set by network")

APPLICATIONS, CAPACITY_SLOTS, TARGET = 3, 1_000, 0.9
RUNS, PERIODS, MEASURED_PERIODS, PERIOD_S = 3, 255, 127, 100.0

Traffic = list[dict[str, ApplicationTraffic]]


class Measures(NamedTuple):
    """The figures of one application in one period, or their means."""

    slots: float
    needed_slots: float
    shortfall: float
    short: float
    set_by_network: float
    """Whether the quota was exactly the network's choice."""


class SwitchedNetwork(Mixture):
    """A network that can be off, and whose last choice can be seen."""

    is_on = True
    choice: Mapping[str, int] = {}

    async def train(self, samples: Sequence[TrainingSample], seed: int) -> None:
        if self.is_on:
            await super().train(samples, seed)

    def choose(
        self, requests: Mapping[str, QuotaRequest], capacity_blocks: int, block_slots: int
    ) -> dict[str, int]:
        self.choice = choice = super().choose(requests, capacity_blocks, block_slots)
        return choice


class NoGuard(HitRatioGuard):
    """A guard that assures nothing. Until there is a network, quotas are random, as in the paper."""

    def __init__(self, most_slots: int = CAPACITY_SLOTS // APPLICATIONS) -> None:
        super().__init__()
        self._most_slots = most_slots

    def review(self, service: ServiceDemand, target: float) -> None:
        return None

    def trial_slots(self, rng: random.Random) -> int:
        return rng.randint(1, self._most_slots)


def count_steps(allocators: Sequence[str]) -> int:
    return len(WORKLOADS) * RUNS * len(allocators)


def compare(allocators: Sequence[str], seed: int, advance: Callable[[], None]) -> ExperimentOutcome:
    if any(VARIANTS[name][0] for name in allocators) and (lack := missing_tensorflow("the network")):
        raise ConfigError(lack)
    results = asyncio.run(_run_all(allocators, seed, advance))
    rows = [
        ["" if place else workload, name, *_cells(_mean(results[name][workload]))]
        for workload in WORKLOADS
        for place, name in enumerate(allocators)
    ]
    summary = (
        f"{APPLICATIONS} applications with a target of {TARGET} share {CAPACITY_SLOTS:,} slots. Means for "
        f"one of them over the last {MEASURED_PERIODS} of {PERIODS} periods, in {RUNS} runs; seed {seed}."
    )
    return ExperimentOutcome(
        summary,
        HEADINGS,
        rows,
        {name: _as_json(results[name]) for name in allocators},
        lambda: page(
            "NimbleCache's network and guard", summary, section("Results", "", table(HEADINGS, rows))
        ),
    )


async def _run_all(
    allocators: Sequence[str], seed: int, advance: Callable[[], None]
) -> dict[str, dict[str, list[Measures]]]:
    results: dict[str, dict[str, list[Measures]]] = {name: {} for name in allocators}
    rng, scheme = np.random.default_rng(seed), SwitchedNetwork()  # One scheme, so that it is compiled once.
    for workload, change_every in WORKLOADS.items():
        for _ in range(RUNS):
            traffic = _draw(change_every, rng)
            for name in allocators:
                scheme.is_on, guarded = VARIANTS[name]
                scheme.trained, scheme.choice = False, {}
                measures = await _run(scheme, guarded, traffic, random.Random(seed))
                results[name].setdefault(workload, []).extend(measures)
                advance()
    return results


def _draw(change_every: int | None, rng: np.random.Generator) -> Traffic:
    apps, traffic = [draw_application(rng) for _ in range(APPLICATIONS)], []
    for number in range(PERIODS):
        if change_every and number % change_every == 0:
            apps[number // change_every % APPLICATIONS] = draw_application(rng)
        traffic.append({str(place): draw_traffic(app, PERIOD_S, rng) for place, app in enumerate(apps)})
    return traffic


async def _run(
    scheme: SwitchedNetwork, guarded: bool, traffic: Traffic, rng: random.Random
) -> list[Measures]:
    cache = CacheModel(Eviction.FIFO, fills_on_miss=False)
    allocator = NimbleCache(cache, rng, scheme, new_guard=HitRatioGuard if guarded else NoGuard)
    quotas, measures = dict.fromkeys(traffic[0], CAPACITY_SLOTS // APPLICATIONS), []
    for number, apps in enumerate(traffic):
        services = {
            name: replace(app.statistics(quotas[name]), target_hit_ratio=TARGET) for name, app in apps.items()
        }
        for name, app in apps.items() if number >= PERIODS - MEASURED_PERIODS else ():
            lack = max(0.0, TARGET - (services[name].hit_ratio or 0.0))
            needed = int(np.searchsorted(app.hit_ratios(CAPACITY_SLOTS), TARGET))
            followed = quotas[name] == scheme.choice.get(name)
            measures.append(Measures(quotas[name], needed, lack, lack > 0, followed))
        period = AllocationPeriod(PERIOD_S * (number + 1), PERIOD_S, CAPACITY_SLOTS, services)
        quotas = await allocator.allocate(period)
    return measures


def _mean(measures: Sequence[Measures]) -> Measures:
    return Measures(*map(statistics.fmean, zip(*measures, strict=True)))


def _cells(mean: Measures) -> list[str]:
    return [
        f"{mean.slots:.0f}",
        f"{mean.slots / mean.needed_slots:.0%}",
        f"{mean.shortfall:.4f}",
        f"{mean.short:.0%}",
        f"{mean.set_by_network:.0%}",
    ]


def _as_json(by_workload: Mapping[str, Sequence[Measures]]) -> dict[str, Any]:
    """The allocation is the last of the steady workload."""
    last = [int(each.slots) for each in by_workload["steady"][-APPLICATIONS:]]
    return {"allocation": last} | {name: _mean(each)._asdict() for name, each in by_workload.items()}
