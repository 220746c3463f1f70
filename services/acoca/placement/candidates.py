"""A flow's candidate placements and routes, as rows of a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acoca.placement.indexed import Indexed, Tree
from acoca.placement.search_state import Floats

_MAX_STOPS_ENUMERATED = 7
_SAMPLES = 2**_MAX_STOPS_ENUMERATED


class Candidates(NamedTuple):
    """One flow's candidates, each a site with the links that its routes use."""

    costs: Floats
    """Of each candidate's transmission."""
    uses: NDArray[np.float32]
    """A row for each candidate: 1 for its site, and then 1 for each link that it crosses."""

    def nearest(self, site: int, links: Sequence[int], first_link: int) -> int:
        """The cheapest candidate from the site that crosses no other links."""
        barred = np.ones(self.uses.shape[1], dtype=np.bool_)
        barred[[site, *(first_link + link for link in links)]] = False
        return int(np.where(self.uses[:, barred].any(axis=1), np.inf, self.costs).argmin())


def candidates(indexed: Indexed, flow: int, sites: Sequence[int], rng: np.random.Generator) -> Candidates:
    first_link = len(indexed.sites)
    costs, uses = [], []
    for site in sites:
        tree = indexed.tree(flow, site)
        crossed = _subtrees(tree, rng)
        rows = np.zeros((len(crossed), first_link + len(indexed.link_limits)), dtype=np.float32)
        rows[:, site] = 1
        rows[:, [first_link + branch.link for branch in tree.branches]] = crossed
        uses.append(rows)
        costs.append(tree.cut_off_cost - crossed @ np.array([branch.gain for branch in tree.branches]))
    return Candidates(np.concatenate(costs), np.concatenate(uses))


def _subtrees(tree: Tree, rng: np.random.Generator) -> NDArray[np.bool_]:
    """All that are worth having or, of a wide tree, a sample that mostly prunes the poorer branches."""
    count = len(tree.branches)
    paths = np.eye(count)
    for place, branch in enumerate(tree.branches):
        if branch.parent >= 0:
            paths[place] += paths[branch.parent]
    gains = np.array([branch.gain for branch in tree.branches])
    stops = paths[gains > 0]
    if len(stops) <= _MAX_STOPS_ENUMERATED:
        served = subsets(len(stops))
    else:
        tolls = (
            gains.sum() * np.geomspace(1e-3, 0.5, _SAMPLES)[:, None] * rng.exponential(size=(_SAMPLES, count))
        )
        tolls[0], tolls[-1] = 0, np.inf
        served = ((tolls > gains @ paths) @ stops.T == 0).astype(np.float64)
    crossed: NDArray[np.bool_] = served @ stops > 0
    return crossed[np.unique(crossed @ rng.random(count), return_index=True)[1]]


@cache
def subsets(count: int) -> Floats:
    """Row i has the bits of i."""
    return np.asarray((np.arange(2**count)[:, None] >> np.arange(count)) & 1, dtype=np.float64)
