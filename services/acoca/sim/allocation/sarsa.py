"""The experiment of Bouganim, Araldo et al.: allocators start far from the optimum, and pay for each move."""

from __future__ import annotations

import asyncio
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from acoca import policies
from acoca.allocation.factory import make_allocator
from acoca.sim.allocation import tenants
from acoca.sim.allocation.outcome import ExperimentOutcome
from acoca.sim.allocation.tenants import Run

ALLOCATORS = tuple(
    name for name, spec in policies.ALLOCATORS.items() if spec.partitions and not spec.needs_tensorflow
)
DURATION_S = 12 * 3600
STEP_SLOTS = 40
OTHER_STEPS_SLOTS = (10, 100)
LOADS_PER_S = (100, 300, 1000, 10_000)
_HEADINGS = ("Allocator", "Slots", "Miss ratio", "Objects moved", "Cost a request")


def count_steps(allocators: Sequence[str]) -> int:
    return len(allocators)


def compare(allocators: Sequence[str], seed: int, advance: Callable[[], None]) -> ExperimentOutcome:
    runs = {}
    for name in allocators:
        runs[name] = run(name, seed)
        advance()
    figures = {name: _figures(name, one) for name, one in runs.items()}
    rows = [_row(name, one) for name, one in figures.items()]
    for name, slots in (("(start)", tenants.START_SLOTS), ("(optimum)", tenants.optimum())):
        rows.append([name, _listed(slots), f"{tenants.miss_ratio(slots):.4f}", "", ""])
    summary = (
        f"{len(tenants.NAMES)} tenants share {tenants.CAPACITY_SLOTS:,} slots for {DURATION_S // 3600} "
        f"hours at {tenants.REQUESTS_PER_S:,} requests a second; seed {seed}."
    )
    return ExperimentOutcome(summary, _HEADINGS, rows, figures, lambda: _report(summary, rows, runs, seed))


def run(
    name: str, seed: int, step_slots: int = STEP_SLOTS, requests_per_s: int = tenants.REQUESTS_PER_S
) -> Run:
    """An allocator that moves by steps acts every second, as in the paper; the others every two minutes."""
    allocator = make_allocator(name, tenants.CACHE, random.Random(seed), step_slots=step_slots)
    period_s = 1 if "step" in policies.ALLOCATORS[name].settings else 120
    return asyncio.run(tenants.run(allocator, seed, DURATION_S, period_s, requests_per_s))


def _figures(name: str, one: Run) -> dict[str, Any]:
    allocation = one.settled if policies.ALLOCATORS[name].learns else one.allocations[-1].tolist()
    return {
        "allocation": allocation,
        "miss_ratio": tenants.miss_ratio(allocation),
        "perturbation_cost": int(one.perturbations.sum()),
        "cost_per_request": float((one.misses.sum() + one.perturbations.sum()) / one.requests.sum()),
    }


def _row(name: str, figures: Mapping[str, Any]) -> list[str]:
    return [
        name,
        _listed(figures["allocation"]),
        f"{figures['miss_ratio']:.4f}",
        f"{figures['perturbation_cost']:,}",
        f"{figures['cost_per_request']:.4f}",
    ]


def _listed(slots: Sequence[int]) -> str:
    return ", ".join(map(str, slots))


def _report(summary: str, rows: Sequence[Sequence[str]], runs: Mapping[str, Run], seed: int) -> str:
    from acoca.sim.allocation.sarsa_report import sarsa_report

    over_time = {name: one for name, one in runs.items() if name != "sarsa"}
    by_load = {}
    if "sarsa" in runs:
        by_step = {step: run("sarsa", seed, step) for step in OTHER_STEPS_SLOTS} | {STEP_SLOTS: runs["sarsa"]}
        over_time |= {f"sarsa, Δ = {step}": by_step[step] for step in sorted(by_step)}
        by_load = {load: run("sarsa", seed, STEP_SLOTS, load) for load in LOADS_PER_S}
    return sarsa_report(summary, _HEADINGS, rows, over_time, by_load, STEP_SLOTS)
