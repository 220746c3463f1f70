"""`greedy`: Algorithm 2 of the placement paper. It looks at neither the links nor the caching cost."""

from __future__ import annotations

from acoca.placement.evaluation import FULL, served_from
from acoca.placement.paths import shortest_paths
from acoca.placement.plan import Solution, SolverOptions
from acoca.placement.problem import PlacementProblem


def greedy(problem: PlacementProblem, options: SolverOptions) -> Solution:
    """Each flow in turn takes the site with room that is nearest to its likeliest access node.

    Ties go to the name that sorts first. A flow that fits nowhere overfills the site with the most room.
    """
    paths = shortest_paths(problem)
    room = {name: problem.sites[name].capacity * FULL for name in sorted(problem.sites)}
    placement = {}
    for name, flow in problem.flows.items():
        home = max(sorted(flow.access), key=flow.access.__getitem__)
        hops = {site: len(paths[site][home]) for site in room if flow.size < room[site]}
        placement[name] = min(hops, key=hops.__getitem__) if hops else max(room, key=room.__getitem__)
        room[placement[name]] -= flow.size
    return Solution(served_from(problem, placement))
