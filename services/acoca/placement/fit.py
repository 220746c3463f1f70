"""The check that the flows fit on the sites. Links never prevent it, as the origin can serve any request."""

from __future__ import annotations

import math

from acoca.config.errors import key_text
from acoca.placement.evaluation import FULL
from acoca.placement.plan import DoesNotFit
from acoca.placement.problem import PlacementProblem

_RULE = "A site's load must stay below its capacity."
_MAX_NAMED = 5


def check_fit(problem: PlacementProblem) -> None:
    """Raises `DoesNotFit` where counting alone shows that there is no plan."""
    capacities = {name: site.capacity for name, site in problem.sites.items()}
    largest = max(capacities, key=capacities.__getitem__)
    if large := [name for name, flow in problem.flows.items() if flow.size >= capacities[largest] * FULL]:
        raise DoesNotFit(
            f"No site can hold {_flows(problem, large)}: the largest, '{key_text((largest,))}', has a "
            f"capacity of {capacities[largest]:.12g}. {_RULE}"
        )
    size, room = math.fsum(flow.size for flow in problem.flows.values()), math.fsum(capacities.values())
    if size >= room * FULL:
        raise DoesNotFit(
            f"The flows do not fit: their sizes total {size:.12g}, and the sites' capacities total "
            f"{room:.12g}. {_RULE}"
        )
    names, size = _largest_first(problem), 0.0
    for count, name in enumerate(names, 1):
        least = problem.flows[name].size
        size += least
        usable = [capacity for capacity in capacities.values() if least < capacity * FULL]
        places = sum(math.ceil(capacity * FULL / least) - 1 for capacity in usable) if least > 1e-9 else count
        if count > places or size >= sum(usable):
            raise no_packing(problem, names[:count])


def no_packing(problem: PlacementProblem, names: list[str] | None = None) -> DoesNotFit:
    capacities = sorted((site.capacity for site in problem.sites.values()), reverse=True)
    listed = _some([f"{capacity:.12g}" for capacity in capacities])
    return DoesNotFit(
        f"The flows do not fit: no packing puts {_flows(problem, names or _largest_first(problem))} on sites "
        f"with capacities of {listed}. A flow is not split. {_RULE}"
    )


def _largest_first(problem: PlacementProblem) -> list[str]:
    return sorted(problem.flows, key=lambda name: -problem.flows[name].size)


def _flows(problem: PlacementProblem, names: list[str]) -> str:
    listed = _some([f"'{key_text((name,))}' (size {problem.flows[name].size:.12g})" for name in names])
    return f"flow{'s' if len(names) > 1 else ''} {listed}"


def _some(items: list[str]) -> str:
    more = len(items) - _MAX_NAMED
    return ", ".join(items[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")
