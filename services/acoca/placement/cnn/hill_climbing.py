"""Algorithm 1, hill climbing among the networks' candidates, and the score of equation 15 that it lowers."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

from acoca.placement.cnn.image import Floats, Scene
from acoca.placement.evaluation import FULL

_PENALTY = 100.0
"""γ, in units of the larger of α and β."""
_MARGIN = 0.01


class ClimbState:
    """A site for each flow, and the loads that follow."""

    def __init__(self, scene: Scene, sites: Sequence[int]) -> None:
        self._scene = scene
        self._penalty = _PENALTY * (max(scene.problem.alpha, scene.problem.beta) or 1.0)
        self._totals = sum(
            (self.effect(flow, site) for flow, site in enumerate(sites)),
            np.zeros(1 + 2 * len(scene.sites) + len(scene.link_capacities)),
        )

    def effect(self, flow: int, site: int) -> Floats:
        """What it adds there: to the hops, each site's flows, and each site's and link's utilisation."""
        scene, sites = self._scene, len(self._scene.sites)
        hops, links = scene.footprint(flow, site)
        effect = np.zeros(1 + 2 * sites + len(scene.link_capacities))
        effect[0], effect[1 + site] = hops, 1
        effect[1 + sites + site] = scene.sizes[flow] / scene.site_capacities[site]
        effect[1 + 2 * sites :][links] = scene.rates[flow] / scene.link_capacities[links]
        return effect

    def apply(self, change: Floats) -> None:
        self._totals += change

    def score(self) -> float:
        return float(self.scores(np.zeros((1, len(self._totals))))[0])

    def scores(self, changes: Floats) -> Floats:
        """S after each change. It is J if no limit is broken.

        J has no value at a full site, so that is priced as 99% full. A load that only equals its capacity
        breaks the limit too, so an overshoot counts as at least 1%.
        """
        problem, sites = self._scene.problem, len(self._scene.sites)
        totals = self._totals + changes
        hops, held, used = totals[:, 0], totals[:, 1 : 1 + sites], totals[:, 1 + sites :]
        broken = used >= FULL
        caching = (held / np.where(broken[:, :sites], _MARGIN, 1 - used[:, :sites])).sum(axis=1)
        overshoot = np.where(broken, np.maximum(used - 1, _MARGIN), 0).sum(axis=1)
        scores: Floats = problem.alpha * caching + problem.beta * hops + self._penalty * overshoot
        return scores


def climb(scene: Scene, ranked: Sequence[Sequence[int]], time_limit_s: float) -> list[int]:
    """`ranked` has each flow's candidates, likeliest first.

    A successor moves one flow to its next candidate. The best successor is taken until none is better.
    """
    deadline_s = time.monotonic() + time_limit_s
    state = ClimbState(scene, [sites[0] for sites in ranked])
    ranks = [0] * len(ranked)

    def next_change(flow: int) -> Floats:
        """All zeros once the flow has no further candidate."""
        step = ranked[flow][ranks[flow] : ranks[flow] + 2]
        return state.effect(flow, step[-1]) - state.effect(flow, step[0])

    changes = np.array([next_change(flow) for flow in range(len(ranked))])
    while ranked and time.monotonic() < deadline_s:
        scores = state.scores(changes)
        flow = int(scores.argmin())
        if scores[flow] >= state.score() * (1 - 1e-12) or not changes[flow].any():
            break
        state.apply(changes[flow])
        ranks[flow] += 1
        changes[flow] = next_change(flow)
    return [sites[rank] for sites, rank in zip(ranked, ranks, strict=True)]
