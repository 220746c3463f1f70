"""A placement as a page."""

from __future__ import annotations

from acoca.domain.quantities import format_duration
from acoca.placement.methods import PlacementResult
from acoca.placement.problem import PlacementProblem
from acoca.placement.tables import figure, flow_table, link_table, site_table, verdict
from acoca.reports.page import page, section, table, tiles
from acoca.reports.topology import topology_drawing


def placement_report(problem: PlacementProblem, result: PlacementResult) -> str:
    evaluation = result.evaluation
    counts = f"Flows: {len(problem.flows):,}. Sites: {len(problem.sites):,}. Links: {len(problem.links):,}."
    violations = table(["Limit"], ([violation] for violation in evaluation.violations))
    return page(
        "Placement",
        counts,
        tiles(
            [
                ("Cost", figure(evaluation.cost), verdict(result)),
                ("Caching", figure(evaluation.caching), f"weighted by α = {figure(problem.alpha)}"),
                ("Transmission", figure(evaluation.transmission), f"weighted by β = {figure(problem.beta)}"),
                ("Method", result.method, format_duration(result.seconds)),
            ]
        ),
        *([] if evaluation.feasible else [section("Violations", "This plan cannot be used.", violations)]),
        section(
            "Topology",
            "A site shows how many flows it holds, and its ring how full it is. A link is as thick as it is "
            "used, and dashed if idle. Amber is 90% or more; red is overloaded. Point at either for details.",
            topology_drawing(problem, result),
        ),
        section("Sites", "A load must stay below the capacity.", table(*site_table(problem, result))),
        section("Flows", "Each is held at one site.", table(*flow_table(problem, result))),
        section("Links", "A flow counts once on each link it crosses.", table(*link_table(problem, result))),
    )
