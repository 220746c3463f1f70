"""Training cases that resemble a given problem, and whether another problem resembles it too.

A case has five flows, or fewer one time in eight. Sizes and rates are the file's times 0.5 to 1.5, and
capacities times 0.25 to 1.25. Half of the cases draw their access shares at random. `exact` has 2 s for
each.

A saved model is reused when all of these hold:

- The sites, the links, `alpha`, `beta` and `origin_hops` are the same, in any order. Capacities may differ.
- The file has no access node that the model has not seen.
- The mean size as a share of the median site, and the mean rate as a share of the median link, are within a
  factor of 3 of those it was trained for. Shares under 3% all count as 3%.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from statistics import fmean, median
from typing import NamedTuple, TypeVar

from acoca.config.topology import Link, Site
from acoca.placement.cnn.image import HEIGHT, access_nodes
from acoca.placement.problem import Flow, PlacementProblem

_SHORT_SHARE = 0.125
_MAX_FILL = 0.9
_FAINT = 0.03  # pixels lighter than this all look white to the networks
_LIKENESS = 3.0

Limited = TypeVar("Limited", Site, Link)


class DemandProfile(NamedTuple):
    """What a model has seen, beyond its topology."""

    access: tuple[str, ...]
    site_shade: float
    link_shade: float
    """The share of a typical site, and of a typical link, that a typical flow takes."""

    def covers(self, other: DemandProfile) -> bool:
        ratios = self.site_shade / other.site_shade, self.link_shade / other.link_shade
        return set(other.access) <= set(self.access) and all(1 / _LIKENESS <= r <= _LIKENESS for r in ratios)


def demand_of(problem: PlacementProblem) -> DemandProfile:
    """The problem has a flow."""
    flows = problem.flows.values()
    site = fmean(flow.size for flow in flows) / median(site.capacity for site in problem.sites.values())
    link = fmean(flow.rate for flow in flows) / median([link.capacity for link in problem.links] or [1e18])
    return DemandProfile(access_nodes(problem), min(1.0, max(_FAINT, site)), min(1.0, max(_FAINT, link)))


def cases_like(problem: PlacementProblem, seed: int) -> Iterator[PlacementProblem]:
    """Without end. Most have five flows; some have fewer, as the last image of a problem may. All fit."""
    rng = random.Random(seed)
    flows, sites, access = list(problem.flows.values()), list(problem.sites.values()), access_nodes(problem)
    while True:
        count = rng.randrange(1, HEIGHT) if rng.random() < _SHORT_SHARE else HEIGHT
        drawn = [_flow(rng, flows, access) for _ in range(count)]
        resized = {name: _resized(rng, site, sites) for name, site in problem.sites.items()}
        while not _fits([flow.size for flow in drawn], [site.capacity for site in resized.values()]):
            drawn = [flow.model_copy(update={"size": flow.size * 0.8}) for flow in drawn]
        links = tuple(_resized(rng, link, problem.links) for link in problem.links)
        named = {f"f{number}": flow for number, flow in enumerate(drawn)}
        yield problem.model_copy(update={"sites": resized, "links": links, "flows": named})


def _flow(rng: random.Random, flows: Sequence[Flow], access: Sequence[str]) -> Flow:
    """Half are asked for much as a given flow is, and half anywhere."""
    like = rng.choice(flows)
    if rng.random() < 0.5:
        weights = {node: share * rng.uniform(0.5, 1.5) for node, share in like.access.items()}
    else:
        spread = min(len(access), len(like.access) + rng.randrange(2))
        weights = {node: (1 - rng.random()) ** 3 for node in rng.sample(access, spread)}
    total = sum(weights.values())
    return Flow.model_construct(
        size=like.size * rng.uniform(0.5, 1.5),
        rate=like.rate * rng.uniform(0.5, 1.5),
        access={node: weight / total for node, weight in weights.items()},
    )


def _resized(rng: random.Random, own: Limited, peers: Sequence[Limited]) -> Limited:
    """Mostly smaller, because later images show only the room that is left."""
    like = own if rng.random() < 0.5 else rng.choice(peers)
    return own.model_copy(update={"capacity": like.capacity * rng.uniform(0.25, 1.25)})


def _fits(sizes: list[float], capacities: list[float]) -> bool:
    room = [capacity * _MAX_FILL for capacity in capacities]
    for size in sorted(sizes, reverse=True):
        room[room.index(max(room))] -= size
    return min(room) >= 0
