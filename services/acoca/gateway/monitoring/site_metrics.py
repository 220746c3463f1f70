"""The metrics of the cache's sites."""

from __future__ import annotations

from acoca.gateway.monitoring.series import Family, counter, gauge
from acoca.interfaces.operations import SitesReport

_OF_EACH_SITE = (
    ("up", "1 if it answers.", "up"),
    ("in_use", "1 if it is given sources.", "in_use"),
    ("capacity_entities", "The most that it may hold.", "capacity"),
    ("entities", "Entities cached there.", "entities"),
    ("flows", "Flows that the last plan put there.", "flows"),
)


def sites_series(report: SitesReport | None) -> list[Family]:
    if report is None:
        return []
    demand = [({"site": node}, rate) for node, rate in report.demand.items()]
    cost = None if report.planned_at is None else report.cost
    return [
        *(
            gauge(f"acoca_site_{name}", text, [({"site": s.name}, getattr(s, field)) for s in report.sites])
            for name, text, field in _OF_EACH_SITE
        ),
        gauge("acoca_site_reads_per_second", "Demand from its gateways, as last planned for.", demand),
        gauge("acoca_placement_cost", "Of the last plan.", [({}, cost)]),
        gauge("acoca_placement_left_out_flows", "Flows that did not fit.", [({}, report.left_out)]),
        counter("acoca_placement_moves", "Sources taken from one site to another.", [({}, report.moves)]),
    ]
