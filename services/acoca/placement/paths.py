"""The one path that traffic takes between a node and a site."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

from acoca.config.topology import Topology

Path = tuple[int, ...]
"""Indexes into `links`, from the site outwards. Its length is the number of hops."""


def shortest_paths(topology: Topology) -> Mapping[str, Mapping[str, Path]]:
    """By site, then by node.

    Where paths tie, each step towards the site goes to the neighbour whose name sorts first. So the order of
    the file does not matter, and the paths to a site form a tree.
    """
    return _paths(tuple(link.between for link in topology.links), tuple(topology.sites))


@lru_cache(maxsize=4)
def _paths(links: tuple[tuple[str, str], ...], sites: tuple[str, ...]) -> dict[str, dict[str, Path]]:
    neighbours: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for index, (one, other) in enumerate(links):
        neighbours[one].append((other, index))
        neighbours[other].append((one, index))
    return {site: _tree(site, neighbours) for site in sites}


def _tree(site: str, neighbours: Mapping[str, list[tuple[str, int]]]) -> dict[str, Path]:
    paths: dict[str, Path] = {site: ()}
    level = [site]
    while level:
        further = []
        for node in sorted(level):
            for neighbour, link in neighbours[node]:
                if neighbour not in paths:
                    paths[neighbour] = (*paths[node], link)
                    further.append(neighbour)
        level = further
    return paths
