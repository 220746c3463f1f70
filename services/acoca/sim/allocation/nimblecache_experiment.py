"""The NimbleCache paper's experiment: train on some states, allocate for others, measure by simulation.

Training uses 4,000 applications for 100 s each, under five quotas each. Every allocation of up to 1,000
slots in blocks of 25 is equally likely. Each network takes 20,000 Adam steps with a cosine decay, from the
initial rate of the paper's table III. An allocator watches each measured state under an equal split.

`nimblecache` trains centrally, on all the samples. For `federated` and `local` they are those of four edge
nodes that saw different traffic: each has a quarter of them, in order of lifetime. `local` trains a model at
each node on its own samples, and the nodes take the measured states in turn.
"""

from __future__ import annotations

import random
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acoca.allocation.allocator import AllocationPeriod, Allocator, CacheModel, Eviction
from acoca.allocation.factory import make_allocator
from acoca.allocation.nimblecache.allocator import NimbleCache
from acoca.allocation.nimblecache.baselines import FwdNN, RevNN
from acoca.allocation.nimblecache.mixture import Mixture
from acoca.allocation.nimblecache.samples import TrainingSample, features_of
from acoca.allocation.nimblecache.scheme import Floats, Scheme
from acoca.allocation.nimblecache.space import Option, least_shortfall
from acoca.sim.allocation.nimblecache_traffic import (
    TARGET_HIT_RATIO,
    ApplicationTraffic,
    draw_application,
    draw_traffic,
)

APPLICATIONS = 3
STATES = 24
OPTIMAL = "optimal"
WATCHED_S, MEASURED_S = 500.0, 2_000.0
FEDERATED, LOCAL = "federated", "local"
NODES = 4
SCHEMES: dict[str, type[Scheme]] = {
    "nimblecache": Mixture,
    "revnn": RevNN,
    "fwdnn": FwdNN,
    FEDERATED: Mixture,
    LOCAL: Mixture,
}

_TRAINING_APPLICATIONS, _QUOTAS_EACH, _TRAINING_S = 4_000, 5, 100.0


class Setting(NamedTuple):
    capacity_slots: int
    block_slots: int

    def __str__(self) -> str:
        return f"C = {self.capacity_slots}, γ = {self.block_slots}"


SETTINGS = (Setting(1000, 25), Setting(1000, 100), Setting(250, 25))


class Trial(NamedTuple):
    """One allocation for one state, application by application."""

    allocation: list[int]
    hit_ratios: list[float]

    @property
    def space_slots(self) -> int:
        return sum(self.allocation)

    @property
    def shortfall(self) -> float:
        """Δ of equation 1, in which one application's surplus offsets no other's lack."""
        return sum(max(TARGET_HIT_RATIO - ratio, 0.0) for ratio in self.hit_ratios)


@dataclass(frozen=True)
class Results:
    trials: dict[str, dict[Setting, list[Trial]]]

    def space_slots(self, name: str, setting: Setting) -> float:
        return statistics.fmean(one.space_slots for one in self.trials[name][setting])

    def shortfall(self, name: str, setting: Setting) -> float:
        return statistics.fmean(one.shortfall for one in self.trials[name][setting])


async def run(allocators: Sequence[str], seed: int, advance: Callable[[], None]) -> Results:
    """Calls `advance` after each network and each state. No result depends on which other allocators run."""
    training_rng, states_rng = np.random.default_rng(seed).spawn(2)
    samples = gather(training_rng) if SCHEMES.keys() & allocators else []
    schemes = {}
    for name in filter(SCHEMES.__contains__, allocators):
        schemes[name] = await _trained(name, samples, seed)
        advance()

    names = dict.fromkeys([OPTIMAL, *allocators])
    results = Results({name: {setting: [] for setting in SETTINGS} for name in names})
    for state in range(STATES):
        apps = [draw_application(states_rng) for _ in range(APPLICATIONS)]
        watched = [draw_traffic(app, WATCHED_S, states_rng) for app in apps]
        measured = [draw_traffic(app, MEASURED_S, states_rng) for app in apps]
        for setting in SETTINGS:
            ratios = [traffic.hit_ratios(setting.capacity_slots) for traffic in measured]
            for name in names:
                if name == OPTIMAL:
                    allocation = optimal_allocation(ratios, setting)
                else:
                    scheme = schemes[name][state % NODES] if name in schemes else None
                    allocator = _allocator(name, scheme, setting, random.Random(seed))
                    allocation = await _allocate(allocator, watched, setting)
                got = [float(by_quota[slots]) for by_quota, slots in zip(ratios, allocation, strict=True)]
                results.trials[name][setting].append(Trial(allocation, got))
        advance()
    return results


def gather(rng: np.random.Generator, applications: int = _TRAINING_APPLICATIONS) -> list[TrainingSample]:
    """The data gathering phase. Every allocation that fits the first setting is equally likely."""
    capacity_slots, block_slots = SETTINGS[0]
    samples = []
    for _ in range(applications):
        traffic = draw_traffic(draw_application(rng), _TRAINING_S, rng)
        features = features_of(traffic.statistics(capacity_slots), _TRAINING_S)
        ratios = traffic.hit_ratios(capacity_slots)
        for _ in range(_QUOTAS_EACH):
            # Distinct cuts give each application a block or more; this one has the piece before the first.
            cuts = 1 + rng.choice(capacity_slots // block_slots, APPLICATIONS, replace=False)
            slots = block_slots * int(cuts.min())
            samples.append(TrainingSample(features, slots, float(ratios[slots])))
    return samples


def by_node(samples: Sequence[TrainingSample]) -> list[list[TrainingSample]]:
    """Equally many for each node, from the shortest lifetimes to the longest."""
    ordered = sorted(samples, key=lambda sample: sample.features.lifetime_s)
    return [
        ordered[len(ordered) * node // NODES : len(ordered) * (node + 1) // NODES] for node in range(NODES)
    ]


async def _trained(name: str, samples: Sequence[TrainingSample], seed: int) -> list[Scheme]:
    """The model at each node."""
    if name == LOCAL:
        schemes = [SCHEMES[name]() for _ in range(NODES)]
        for scheme, own in zip(schemes, by_node(samples), strict=True):
            await scheme.train(own, seed)
        return schemes
    scheme = SCHEMES[name]()
    await (
        scheme.train_federated(by_node(samples), seed) if name == FEDERATED else scheme.train(samples, seed)
    )
    return [scheme] * NODES


def optimal_allocation(ratios: Sequence[Floats], setting: Setting) -> list[int]:
    """The least space that meets the targets, or else the least shortfall, knowing the measured requests."""
    option_lists = [
        [
            Option(blocks, max(TARGET_HIT_RATIO - ratio, 0.0))
            for blocks, ratio in enumerate(by_quota[:: setting.block_slots])
        ]
        for by_quota in ratios
    ]
    chosen = least_shortfall(setting.capacity_slots // setting.block_slots, option_lists)
    return [blocks * setting.block_slots for blocks in chosen]


def _allocator(name: str, scheme: Scheme | None, setting: Setting, rng: random.Random) -> Allocator:
    cache = CacheModel(Eviction.FIFO, fills_on_miss=False, block_slots=setting.block_slots)
    return NimbleCache(cache, rng, scheme) if scheme else make_allocator(name, cache, rng, basis="new_data")


async def _allocate(
    allocator: Allocator, watched: Sequence[ApplicationTraffic], setting: Setting
) -> list[int]:
    """Every allocator watches one period under an equal split, and answers once."""
    equal_slots = setting.capacity_slots // setting.block_slots // len(watched) * setting.block_slots
    named = {f"application {number}": traffic for number, traffic in enumerate(watched, 1)}
    if allocator.watches_events:
        for name, traffic in named.items():
            allocator.observe(name, traffic.events())
    services = {name: traffic.statistics(equal_slots) for name, traffic in named.items()}
    quotas = await allocator.allocate(
        AllocationPeriod(WATCHED_S, WATCHED_S, setting.capacity_slots, services)
    )
    return [quotas[name] for name in named]
