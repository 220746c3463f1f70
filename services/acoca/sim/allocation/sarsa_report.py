"""The SARSA paper's two figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from acoca.reports.charts import PALETTE, Line, line_chart, stacked_chart
from acoca.reports.page import Html, page, section, table
from acoca.sim.allocation import tenants
from acoca.sim.allocation.tenants import Run

WINDOW_S = 600


def sarsa_report(
    summary: str,
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    over_time: Mapping[str, Run],
    by_load: Mapping[int, Run],
    step_slots: int,
) -> str:
    parts = [
        section(
            "Allocations",
            "A learner's slots are its mean over the last tenth of the run; the miss ratio is theirs. "
            "The cost counts the misses and the objects moved over the whole run.",
            table(headings, rows),
        ),
        section(
            "Misses over time",
            "The nominal cost, in windows of ten minutes. A larger step Δ has fewer states to learn.",
            _over_time(over_time, "misses a request", with_moves=False),
        ),
        section(
            "Total cost over time",
            "Misses, and the objects loaded into every slot that changes hands. SARSA never stops exploring.",
            _over_time(over_time, "misses and objects moved, a request", with_moves=True),
        ),
    ]
    if by_load:
        layers = {
            "misses": [one.misses.sum() / one.requests.sum() for one in by_load.values()],
            "objects moved": [one.perturbations.sum() / one.requests.sum() for one in by_load.values()],
        }
        parts.append(
            section(
                "Cost by load",
                f"SARSA with Δ = {step_slots}. A move costs the same however few requests it serves.",
                stacked_chart([f"{load:,} requests/s" for load in by_load], layers, "cost a request"),
            )
        )
    return page("Cache allocation among tenants", summary, *parts)


def _over_time(runs: Mapping[str, Run], axis: str, with_moves: bool) -> Html:
    lines = []
    for (label, one), colour in zip(runs.items(), PALETTE, strict=False):
        starts = np.arange(0, len(one.misses), WINDOW_S // one.period_s)
        costs = one.misses + one.perturbations if with_moves else one.misses
        ratios = np.add.reduceat(costs, starts) / np.add.reduceat(one.requests, starts)
        lines.append(
            Line(label, ((starts * one.period_s + WINDOW_S) / 3600).tolist(), ratios.tolist(), colour)
        )
    hours = [lines[0].xs[0], lines[0].xs[-1]]
    for label, slots, dash in (("start", tenants.START_SLOTS, ":"), ("optimum", tenants.optimum(), "--")):
        lines.append(Line(label, hours, [tenants.miss_ratio(slots)] * 2, PALETTE[-1], dash))
    return line_chart(lines, "hours", axis)
