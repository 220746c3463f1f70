"""Seeded problems, drawn from the ranges in Table II of the placement paper.

The paper gives neither its topology nor its weights. `PAPER` has its counts: 7 access routers, 6 sites,
20 links, and degrees of 1 to 5. Both weights are 1, and the origin is 12 hops away.
"""

from __future__ import annotations

import random
from dataclasses import dataclass

from acoca.config.topology import Link, Site
from acoca.placement.problem import Flow, PlacementProblem

_MAX_FILL = 0.9


@dataclass(frozen=True, slots=True)
class NetworkLayout:
    links: tuple[tuple[str, str], ...]
    sites: tuple[str, ...]
    access: tuple[str, ...]


_PAPER_NEIGHBOURS = {
    "core": "r1 r2 r3",
    "r1": "r2 m1 m2",
    "r2": "r3 m2 m3",
    "r3": "m3 m4",
    "m1": "a1 a2",
    "m2": "a2 a3 a4",
    "m3": "a4 a5",
    "m4": "a6 a7",
}
PAPER = NetworkLayout(
    links=tuple((node, other) for node, others in _PAPER_NEIGHBOURS.items() for other in others.split()),
    sites=("r1", "r3", "m1", "m2", "m3", "m4"),
    access=tuple(f"a{number}" for number in range(1, 8)),
)


def random_layout(nodes: int, sites: int, seed: int, *, extra_links: int = 0) -> NetworkLayout:
    """A random tree, with `extra_links` that close loops. Every node is an access node."""
    rng = random.Random(seed)
    pairs = [(rng.randrange(node // 3, node), node) for node in range(1, nodes)]
    spare = sorted({(one, other) for other in range(nodes) for one in range(other)} - set(pairs))
    pairs += rng.sample(spare, min(extra_links, len(spare)))
    names = [f"n{node}" for node in range(nodes)]
    links = tuple((names[one], names[other]) for one, other in pairs)
    return NetworkLayout(links, tuple(rng.sample(names, sites)), tuple(names))


def generate(
    flows: int,
    seed: int,
    layout: NetworkLayout = PAPER,
    *,
    fill: float | None = None,
    link_scale: float = 1.0,
    spread: int = 7,
    alpha: float = 1.0,
    beta: float = 1.0,
) -> PlacementProblem:
    """Each flow is asked for at `spread` access nodes. Link capacities are multiplied by `link_scale`.

    Sites are scaled so that the flows take the share `fill` of them. Without it they are as drawn, unless
    the flows would take more than nine tenths.
    """
    rng = random.Random(f"{flows} {seed}")
    drawn = {f"f{number}": _flow(rng, layout, spread) for number in range(1, flows + 1)}
    capacities = [rng.uniform(100, 500) for _ in layout.sites]
    taken = sum(flow.size for flow in drawn.values()) / sum(capacities)
    scale = taken / fill if fill else max(1.0, taken / _MAX_FILL)
    return PlacementProblem(
        alpha=alpha,
        beta=beta,
        origin_hops=12,
        links=tuple(
            Link(between=ends, capacity=round(rng.uniform(50, 100) * link_scale, 2)) for ends in layout.links
        ),
        sites={
            site: Site(capacity=round(capacity * scale, 2))
            for site, capacity in zip(layout.sites, capacities, strict=True)
        },
        flows=drawn,
    )


def _flow(rng: random.Random, layout: NetworkLayout, spread: int) -> Flow:
    chosen = set(rng.sample(layout.access, min(spread, len(layout.access))))
    # Cubed, so that one node dominates: with uniform shares, all flows would favour the same central site.
    weights = {node: rng.random() ** 3 for node in layout.access if node in chosen}
    total = sum(weights.values())
    return Flow(
        size=round(rng.uniform(10, 50), 2),
        rate=round(rng.uniform(1, 10), 2),
        access={node: round(weight / total, 6) for node, weight in weights.items()},
    )
