import math

import pytest

from acoca.placement.evaluation import evaluate, served_from
from acoca.placement.instances import PAPER, generate
from acoca.placement.paths import shortest_paths
from acoca.placement.plan import PlacementPlan
from acoca.placement.problem import PlacementProblem
from tests.support.placement import packing_problem


def fork(trunk):
    return PlacementProblem(
        alpha=2,
        beta=3,
        origin_hops=10,
        links=[
            {"between": ("hub", "fork"), "capacity": trunk},
            {"between": ("fork", "north"), "capacity": 80},
            {"between": ("fork", "south"), "capacity": 80},
        ],
        sites={"hub": {"capacity": 100}},
        flows={
            "maps": {"size": 30, "rate": 4, "access": {"north": 0.7, "south": 0.3}},
            "news": {"size": 20, "rate": 1, "access": {"hub": 0.5, "south": 0.5}},
        },
    )


PLAN = PlacementPlan(
    {"maps": "hub", "news": "hub"},
    {"maps": {"north": "hub", "south": "hub"}, "news": {"hub": "hub", "south": "origin"}},
)


def test_the_cost_is_the_papers_and_a_flow_loads_a_shared_link_once():
    evaluation = evaluate(fork(5), PLAN)
    assert evaluation.cost == pytest.approx(2 * (2 / (1 - 0.5)) + 3 * (2 + 0.5 * 10))
    assert evaluation.link_loads == (4, 4, 4)
    assert evaluation.feasible


def test_a_load_equal_to_the_capacity_is_too_much():
    assert evaluate(fork(4), PLAN).violations == ("link 'hub' to 'fork' has a load of 4, not below its 4",)
    problem = packing_problem([0.8], [0.7, 0.1])
    evaluation = evaluate(problem, served_from(problem, {"f0": "s0", "f1": "s0"}))
    assert (evaluation.feasible, evaluation.cost) == (False, math.inf)


def test_overshoot_is_a_share_of_the_capacity():
    assert evaluate(fork(2), PLAN).overshoot == 1


def test_a_flow_needs_a_site_and_is_served_from_no_other():
    plan = PlacementPlan({"maps": "hub"}, {"maps": {"north": "fork"}})
    assert evaluate(fork(5), plan).violations == (
        "flow 'maps' cannot be served at 'north' from 'fork'",
        "flow 'news' has no site",
    )


@pytest.mark.parametrize("order", [1, -1])
def test_paths_tie_by_name_from_the_access_node_whatever_the_order_of_links(order):
    ring = [("site", "a"), ("a", "z"), ("z", "user"), ("site", "b"), ("b", "y"), ("y", "user")][::order]
    links = [{"between": ends, "capacity": 1} for ends in ring]
    path = shortest_paths(PlacementProblem(links=links, sites={"site": {"capacity": 1}}, flows={}))["site"][
        "user"
    ]
    assert [ring[link] for link in path] == [("site", "b"), ("b", "y"), ("y", "user")]


def test_generated_problems_have_the_papers_counts_and_follow_their_seed():
    ends = [node for link in PAPER.links for node in link]
    assert (len(PAPER.links), len(PAPER.access), len(PAPER.sites)) == (20, 7, 6)
    assert (min(map(ends.count, ends)), max(map(ends.count, ends))) == (1, 5)
    assert generate(5, 1) == generate(5, 1) != generate(5, 2)
