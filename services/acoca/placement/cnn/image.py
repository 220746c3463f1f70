"""A problem as the paper's grayscale image: a row for each flow, and columns for p, q and r.

Its columns are the flow's share at each access node, its size over each site's room, and its rate over each
link's room. A pixel is black where the flow does not fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acoca.placement.paths import shortest_paths
from acoca.placement.problem import PlacementProblem

HEIGHT = 5
"""The flows in one image."""

Floats = NDArray[np.float64]


class Footprint(NamedTuple):
    """Of one flow at one site, which serves every access node that it is nearer to than the origin is."""

    hops: float
    links: list[int]


class Scene:
    """A problem as arrays. Sites and links are sorted by name, so the order of the file does not matter."""

    def __init__(self, problem: PlacementProblem) -> None:
        self.problem = problem
        self.sites = sorted(problem.sites)
        order = sorted(range(len(problem.links)), key=lambda link: sorted(problem.links[link].between))
        self.site_capacities = np.array([problem.sites[site].capacity for site in self.sites])
        self.link_capacities = np.array([problem.links[link].capacity for link in order])
        self._link_columns = {link: column for column, link in enumerate(order)}
        self._flows = list(problem.flows.values())
        self._paths = shortest_paths(problem)
        self.sizes = np.array([flow.size for flow in self._flows])
        self.rates = np.array([flow.rate for flow in self._flows])

    def image(self, access: Sequence[str], first: int, site_room: Floats, link_room: Floats) -> Floats:
        """Of the flows from `first` on, given the room that is left (equations 16 and 17).

        0 is white and 1 is black. Rows beyond the last flow are white.
        """
        rows = slice(first, first + HEIGHT)
        shares = np.array([[flow.access.get(node, 0.0) for node in access] for flow in self._flows[rows]])
        image = np.hstack(
            [shares, _shades(self.sizes[rows], site_room), _shades(self.rates[rows], link_room)]
        )
        return np.pad(image, ((0, HEIGHT - len(image)), (0, 0)))

    def footprint(self, flow: int, site: int) -> Footprint:
        paths, origin_hops = self._paths[self.sites[site]], self.problem.origin_hops
        hops = origin_hops
        links: set[int] = set()
        for node, share in self._flows[flow].access.items():
            if len(paths[node]) < origin_hops:
                hops -= share * (origin_hops - len(paths[node]))
                links.update(paths[node])
        return Footprint(hops, [self._link_columns[link] for link in links])

    def placement(self, sites: Sequence[int]) -> dict[str, str]:
        return {name: self.sites[site] for name, site in zip(self.problem.flows, sites, strict=True)}


def access_nodes(problem: PlacementProblem) -> tuple[str, ...]:
    return tuple(sorted({node for flow in problem.flows.values() for node in flow.access}))


def _shades(amounts: Floats, room: Floats) -> Floats:
    """The share of the room that each amount takes, and black where it does not fit."""
    column = amounts[:, None]
    shades: Floats = np.divide(column, room, out=np.ones((len(amounts), len(room))), where=column < room)
    return shades
