from concurrent.futures import ThreadPoolExecutor

import pytest

from acoca.placement.evaluation import evaluate, served_from
from acoca.placement.exact import exact
from acoca.placement.indexed import Indexed
from acoca.placement.instances import generate
from acoca.placement.methods import solve
from acoca.placement.milp import MilpModel
from acoca.placement.packing import allowed_sites, proven_packing
from acoca.placement.plan import DoesNotFit, PlacementPlan, SolverOptions
from tests.support.placement import brute_force, packing_problem, small_problem

NO_TIME = 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_both_methods_agree_with_brute_force(seed):
    problem = small_problem(seed)
    optimum = pytest.approx(brute_force(problem), rel=1e-6)
    assert solve(problem, "search", SolverOptions()).evaluation.cost == optimum
    result = solve(problem, "exact", SolverOptions())
    assert (result.evaluation.cost, result.bound, result.gap) == (optimum, optimum, 0)
    assert result.evaluation.feasible


@pytest.mark.parametrize("seed", range(12, 16))
def test_the_milp_reaches_the_optimum_from_a_poor_start(seed):
    problem = small_problem(seed)
    indexed = Indexed(problem)
    allowed = allowed_sites(indexed, None)
    plan = poor = indexed.plan(proven_packing(indexed, allowed, 60), [()] * 3)
    model = MilpModel(indexed, allowed, evaluate(problem, poor).cost)
    for _ in range(5):
        plan, bound = model.solve(poor, 60)
        if not model.refine(plan):
            break
    optimum = pytest.approx(brute_force(problem), rel=1e-6)
    assert (evaluate(problem, plan).cost, bound) == (optimum, optimum)
    assert evaluate(problem, plan).feasible


def test_exact_keeps_to_its_candidates():
    problem = small_problem(3)
    best = exact(problem, SolverOptions()).plan
    candidates = {"f0": set(problem.sites) - {best.placement["f0"]}}
    plan = exact(problem, SolverOptions(start=best), candidates).plan
    assert plan.placement["f0"] in candidates["f0"]
    assert evaluate(problem, plan).cost == pytest.approx(brute_force(problem, candidates))
    with pytest.raises(DoesNotFit):
        exact(packing_problem([10, 10], [6, 6]), SolverOptions(), {"f0": ["s0"], "f1": ["s0"]})


def test_out_of_time_exact_gives_a_feasible_plan_and_an_honest_gap():
    problem = generate(5, 1)
    hurried, optimal = (solve(problem, "exact", SolverOptions(limit_s)) for limit_s in (NO_TIME, 60))
    assert hurried.evaluation.feasible
    assert 0 < hurried.bound <= optimal.evaluation.cost <= hurried.evaluation.cost
    assert hurried.gap > 0


def test_a_seed_fixes_the_plan_in_any_thread():
    problem = generate(7, 2, link_scale=0.3)
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(lambda _: solve(problem, "search", SolverOptions(seed=7)), range(2))
    assert one.plan == other.plan


def test_search_is_near_the_proven_optimum_at_twenty_flows():
    assert solve(generate(20, 0), "search", SolverOptions()).evaluation.cost == pytest.approx(
        79.0018, rel=0.01
    )


def test_a_start_is_kept_among_equals():
    problem = packing_problem([10, 10, 10], [6, 6, 6], beta=0)
    start = served_from(problem, {"f0": "s2", "f1": "s0", "f2": "s1"})
    assert solve(problem, "search", SolverOptions(start=start)).plan.placement == start.placement


@pytest.mark.parametrize("limit_s", [NO_TIME, 60])
def test_an_outdated_start_is_repaired(limit_s):
    problem = generate(6, 1, fill=0.6, link_scale=0.1)
    crowded = served_from(problem, dict.fromkeys(problem.flows, "m1"))
    start = PlacementPlan({**crowded.placement, "f1": "gone", "old": "m1"}, crowded.routes)
    assert solve(problem, "search", SolverOptions(limit_s, start=start)).evaluation.feasible


@pytest.mark.parametrize("alpha", [0, 1])
def test_a_packing_is_found_where_best_fit_fails(alpha):
    problem = packing_problem([101] * 3, [51, 27, 22, 45, 30, 25, 41, 33, 26], alpha=alpha)
    assert set(solve(problem, "search", SolverOptions()).evaluation.site_loads.values()) == {100}


@pytest.mark.parametrize("method", ["search", "exact"])
@pytest.mark.parametrize(
    ("capacities", "sizes", "message"),
    [
        (
            [10, 20],
            [5, 20],
            r"No site can hold flow 'f1' \(size 20\): the largest, 's1', has a capacity of 20",
        ),
        ([10, 10], [7, 7, 6], "sizes total 20, and the sites' capacities total 20"),
        (
            [10, 10],
            [6, 1, 6, 6],
            r"no packing puts flows 'f0' \(size 6\), 'f2' \(size 6\), 'f3' \(size 6\) on",
        ),
        ([11, 11], [8, 4, 4, 4], "no packing puts flows 'f0' .* capacities of 11, 11"),
    ],
)
def test_what_does_not_fit_is_named(method, capacities, sizes, message):
    with pytest.raises(DoesNotFit, match=message):
        solve(packing_problem(capacities, sizes), method, SolverOptions())


@pytest.mark.parametrize("method", ["search", "exact"])
@pytest.mark.parametrize(("sizes", "weight", "cost"), [([], 1, 0), ([0, 0], 1, 2), ([3, 4], 0, 0)])
def test_nothing_to_place_or_to_pay(method, sizes, weight, cost):
    problem = packing_problem([10, 10], sizes, alpha=weight, beta=weight)
    assert solve(problem, method, SolverOptions()).evaluation.cost == cost
