"""The tables and figures of `acoca allocate --scenario nimblecache`."""

from __future__ import annotations

from collections.abc import Iterator

from acoca.domain.quantities import format_duration
from acoca.reports.estimate import estimate
from acoca.reports.page import Html, page, section, table
from acoca.sim.allocation.nimblecache_experiment import (
    FEDERATED,
    LOCAL,
    MEASURED_S,
    OPTIMAL,
    SETTINGS,
    WATCHED_S,
    Results,
    Setting,
)

HEADINGS = ("allocator", "slots", "of optimal", "shortfall", "lowest hit ratio")
_COLOUR_ORDER = ("curves", "nimblecache", "fwdnn", "revnn", "proportional")


def summary(results: Results, seed: int) -> str:
    states = len(results.trials[OPTIMAL][SETTINGS[0]])
    return (
        f"Means over {states} unseen states, seed {seed}. "
        f"Each allocator watches {format_duration(WATCHED_S)}, "
        f"and is measured on another {format_duration(MEASURED_S)}. Every target is a hit ratio of 1."
    )


def rows(results: Results, setting: Setting) -> list[list[str]]:
    return [
        [
            name,
            f"{results.space_slots(name, setting):,.0f}",
            f"{results.space_slots(name, setting) / results.space_slots(OPTIMAL, setting):.1%}",
            f"{results.shortfall(name, setting):.5f}",
            f"{min(min(one.hit_ratios) for one in by_setting[setting]):.4f}",
        ]
        for name, by_setting in results.trials.items()
    ]


def report(results: Results, seed: int, note: str) -> str:
    subtitle = f"{summary(results, seed)} {note}".strip()
    return page("Cache allocation on NimbleCache's set-up", subtitle, *_sections(results))


def _sections(results: Results) -> Iterator[Html]:
    from acoca.reports.charts import PALETTE, Bar, bar_chart

    colours = dict(zip(_COLOUR_ORDER, PALETTE, strict=False))
    colours |= {FEDERATED: PALETTE[2], LOCAL: PALETTE[3], OPTIMAL: PALETTE[-1]}
    for setting in SETTINGS:
        space, shortfall = (
            [
                Bar(name, estimate([getattr(one, figure) for one in by_setting[setting]]), colours[name])
                for name, by_setting in results.trials.items()
            ]
            for figure in ("space_slots", "shortfall")
        )
        yield section(
            str(setting),
            "Shortfall is what the three hit ratios lack of their targets, added up. The optimum knows the "
            "measured requests in advance. Whiskers are 95% intervals over the states.",
            bar_chart(space, "slots allocated", (OPTIMAL, results.space_slots(OPTIMAL, setting))),
            bar_chart(shortfall, "shortfall"),
            table(HEADINGS, rows(results, setting)),
        )
