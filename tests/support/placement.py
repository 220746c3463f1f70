"""Small placement problems, and their optimum by trying every placement with every set of routes."""

import itertools
import math
import random

from acoca.placement.evaluation import evaluate
from acoca.placement.instances import random_layout
from acoca.placement.plan import PlacementPlan
from acoca.placement.problem import PlacementProblem


def small_problem(seed):
    """Whole numbers, so that loads often equal a capacity. Links bind, and the origin may be the nearer."""
    rng = random.Random(seed)
    layout = random_layout(6, 3, seed, extra_links=rng.choice([0, 2]))
    return PlacementProblem(
        alpha=rng.choice([0, 0.2, 1, 5]),
        beta=rng.choice([0.5, 1, 3]),
        origin_hops=rng.choice([2, 4, 12]),
        links=[{"between": ends, "capacity": rng.randint(2, 8)} for ends in layout.links],
        sites={site: {"capacity": rng.randint(5, 9)} for site in layout.sites},
        flows={
            f"f{number}": {
                "size": rng.randint(1, 4),
                "rate": rng.randint(1, 4),
                "access": dict(zip(rng.sample(layout.access, 2), (share, 1 - share), strict=True)),
            }
            for number, share in enumerate(rng.random() for _ in range(3))
        },
    )


def packing_problem(capacities, sizes, **more):
    return PlacementProblem(
        links=[{"between": ("hub", f"s{number}"), "capacity": 1000} for number in range(len(capacities))],
        sites={f"s{number}": {"capacity": capacity} for number, capacity in enumerate(capacities)},
        flows={f"f{n}": {"size": size, "rate": 1, "access": {"s0": 1}} for n, size in enumerate(sizes)},
        **more,
    )


def brute_force(problem, candidates=None):
    choices = [
        [
            (name, site, dict(zip(flow.access, sources, strict=True)))
            for site in (candidates or {}).get(name, problem.sites)
            for sources in itertools.product((site, "origin"), repeat=len(flow.access))
        ]
        for name, flow in problem.flows.items()
    ]
    evaluations = (
        evaluate(
            problem, PlacementPlan({name: site for name, site, _ in one}, {name: to for name, _, to in one})
        )
        for one in itertools.product(*choices)
    )
    return min((each.cost for each in evaluations if each.feasible), default=math.inf)
