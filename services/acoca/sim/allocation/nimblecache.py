"""`acoca allocate --scenario nimblecache`."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import Any

from acoca.domain.errors import ConfigError
from acoca.sim.allocation.nimblecache_experiment import (
    OPTIMAL,
    SCHEMES,
    SETTINGS,
    STATES,
    Results,
    Setting,
    run,
)
from acoca.sim.allocation.nimblecache_report import HEADINGS, report, rows, summary
from acoca.sim.allocation.outcome import ExperimentOutcome
from acoca.tensorflow_support import missing_tensorflow

log = logging.getLogger(__name__)

ALLOCATORS = (OPTIMAL, "curves", "nimblecache", "revnn", "fwdnn", "proportional")


def count_steps(allocators: Sequence[str]) -> int:
    return len(SCHEMES.keys() & allocators) + STATES


def compare(allocators: Sequence[str], seed: int, advance: Callable[[], None]) -> ExperimentOutcome:
    """Without TensorFlow it leaves out the networks and says so, unless nothing else was asked for."""
    networks = [name for name in allocators if name in SCHEMES]
    note = ""
    if networks and (lack := missing_tensorflow("a network")):
        note = f"Left out {', '.join(networks)}: {lack}"
        allocators = [name for name in allocators if name not in networks]
        if not allocators:
            raise ConfigError(note)
        log.warning("%s", note)
    results = asyncio.run(run(allocators, seed, advance))
    table = [
        ["" if place else f"{setting.capacity_slots}/{setting.block_slots}", *row]
        for setting in SETTINGS
        for place, row in enumerate(rows(results, setting))
    ]
    return ExperimentOutcome(
        summary(results, seed),
        ("cache/block", *HEADINGS),
        table,
        {name: _as_json(results, name) for name in allocators},
        lambda: report(results, seed, note),
    )


def _as_json(results: Results, name: str) -> dict[str, Any]:
    """Figures are means over the states. Those at the top are the first setting's."""
    settings = [
        setting._asdict()
        | _means(results, name, setting)
        | {"states": [one._asdict() for one in results.trials[name][setting]]}
        for setting in SETTINGS
    ]
    return _means(results, name, SETTINGS[0]) | {"settings": settings}


def _means(results: Results, name: str, setting: Setting) -> dict[str, Any]:
    by_application = zip(*(one.allocation for one in results.trials[name][setting]), strict=True)
    return {
        "allocation": [sum(slots) // len(slots) for slots in by_application],
        "space_slots": results.space_slots(name, setting),
        "shortfall": results.shortfall(name, setting),
    }
