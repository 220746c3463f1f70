"""A result as text, the same for the terminal and for the report."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

from acoca.config.topology import ORIGIN
from acoca.placement.methods import PlacementResult
from acoca.placement.problem import PlacementProblem


class TextTable(NamedTuple):
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


def figure(value: float) -> str:
    if not math.isfinite(value):
        return "undefined"
    return f"{value:,.4f}".rstrip("0").rstrip(".") if value >= 0.1 else f"{value:.4g}"


def verdict(result: PlacementResult) -> str:
    if not result.evaluation.feasible:
        return "NOT feasible"
    if result.gap is None:
        return "feasible"
    return f"feasible, gap {figure(100 * result.gap)}%" if result.gap else "optimal"


def flow_table(problem: PlacementProblem, result: PlacementResult) -> TextTable:
    rows: list[tuple[str, ...]] = []
    for name, flow in problem.flows.items():
        routes = result.plan.routes.get(name, {})
        missed = [node for node, share in flow.access.items() if share and routes.get(node, ORIGIN) == ORIGIN]
        served = 1 - sum(flow.access[node] for node in missed) / sum(flow.access.values())
        site = result.plan.placement.get(name, "none")
        rows.append((name, site, figure(flow.size), figure(flow.rate), f"{served:.1%}", ", ".join(missed)))
    return TextTable(("Flow", "Site", "Size", "Rate", "From site", "From origin at"), rows)


def site_table(problem: PlacementProblem, result: PlacementResult) -> TextTable:
    counts, loads = Counter(result.plan.placement.values()), result.evaluation.site_loads
    return TextTable(
        ("Site", "Flows", "Load", "Capacity", "Use"),
        [
            (name, str(counts[name]), *_use(loads[name], site.capacity))
            for name, site in problem.sites.items()
        ],
    )


def link_table(problem: PlacementProblem, result: PlacementResult) -> TextTable:
    loads = zip(problem.links, result.evaluation.link_loads, strict=True)
    return TextTable(
        ("Link", "Load", "Capacity", "Use"),
        [(" - ".join(link.between), *_use(load, link.capacity)) for link, load in loads],
    )


def _use(load: float, capacity: float) -> tuple[str, str, str]:
    return figure(load), figure(capacity), f"{load / capacity:.1%}"
