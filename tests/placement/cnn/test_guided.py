from functools import partial
from itertools import islice, product

import numpy as np
import pytest

from acoca.domain.errors import ConfigError
from acoca.placement.cnn.cases import cases_like
from acoca.placement.cnn.hill_climbing import ClimbState
from acoca.placement.cnn.image import Scene
from acoca.placement.cnn.methods import candidates
from acoca.placement.cnn.training import filters_for, solved
from acoca.placement.evaluation import evaluate, served_from
from acoca.placement.instances import PAPER, generate, random_layout
from acoca.placement.methods import METHODS, solve
from acoca.placement.plan import DoesNotFit, SolverOptions
from acoca.placement.problem import PlacementProblem
from tests.support.placement_cnn import ACCESS, biased, document, line

ONLY_HUB = (1, 1e-6, 1e-6)


def run(name, model, problem):
    return solve(problem, name, SolverOptions(), partial(METHODS[name].load(), model))


def sites_of(result):
    return list(result.plan.placement.values())


def first_image(problem, access=ACCESS):
    scene = Scene(problem)
    return scene.image(access, 0, scene.site_capacities, scene.link_capacities)


def test_a_row_is_p_then_q_then_r_and_missing_rows_are_white():
    image = first_image(line((30, 4, 0.7), sites=(400, 120, 20), links=(80, 40)))
    assert image[0] == pytest.approx([0.7, 0.3, 0.075, 0.25, 1, 0.05, 0.1])
    assert not image[1:].any()
    assert first_image(generate(5, 0), PAPER.access).shape == (5, 33)


def test_the_image_does_not_depend_on_the_order_of_the_file():
    written = document((30, 4, 0.7), sites=(400, 120, 50), links=(80, 40))
    links = [{**link, "between": link["between"][::-1]} for link in written["links"][::-1]]
    reordered = written | {"links": links, "sites": dict(reversed(written["sites"].items()))}
    assert np.array_equal(
        *(first_image(PlacementProblem.model_validate(each)) for each in (written, reordered))
    )


def test_later_images_show_the_room_that_is_left():
    problem = line(*[(10, 1, 0.5)] * 7, sites=(100, 90, 80))
    assert sites_of(run("cnn", biased((1, 1, 1), aversion=10), problem)) == ["hub"] * 5 + ["north"] * 2


def test_a_full_site_is_left_out_of_later_images():
    result = run("cnn", biased((9, 2, 1)), line(*[(25, 1, 0.5)] * 6))
    assert sites_of(result) == ["hub"] * 5 + ["north"]
    assert (result.as_json()["feasible"], result.as_json()["cost"]) == (False, None)


def test_candidates_reach_the_threshold_and_come_likeliest_first():
    assert candidates(biased((0.0011, 0.0009, 0.998)), Scene(line((1, 1, 1)))) == [[2, 0]]


def test_the_reduced_model_keeps_to_its_candidates_and_claims_no_bound():
    result = run("cnn-rmilp", biased(ONLY_HUB), line((10, 30, 1), (10, 30, 1)))
    assert (sites_of(result), result.evaluation.feasible, result.bound) == (["hub", "hub"], True, None)


def test_an_infeasible_reduced_model_falls_back_on_the_whole():
    problem = line((60, 1, 1), (60, 1, 0))
    result = run("cnn-rmilp", biased(ONLY_HUB), problem)
    assert (sites_of(result), result.gap) == (["north", "south"], 0)
    with pytest.raises(DoesNotFit):
        run("cnn-rmilp", biased(ONLY_HUB), line(*[(60, 1, 1)] * 3, (45, 1, 1)))


def test_the_score_is_the_cost_until_a_limit_is_broken():
    problem = line((60, 20, 0.7), (50, 25, 0.2), (5, 9, 1), links=(50, 90))
    scene, verdicts = Scene(problem), set()
    for sites in product(range(3), repeat=3):
        evaluation = evaluate(problem, served_from(problem, scene.placement(sites)))
        verdicts.add(evaluation.feasible)
        if evaluation.cost < np.inf:
            assert ClimbState(scene, sites).score() == pytest.approx(
                evaluation.cost + 100 * evaluation.overshoot
            )
    assert verdicts == {True, False}


def test_a_full_site_has_a_finite_score():
    assert ClimbState(Scene(line((120, 1, 1), sites=(500, 100, 100))), [1]).score() == pytest.approx(100 + 20)


@pytest.mark.parametrize("flow", [(60, 1, 1), (1, 30, 1), (1, 25, 1)], ids=["site", "link", "just full"])
def test_climbing_repairs_what_the_networks_overload(flow):
    problem, model = line(flow, flow, links=(50, 1000)), biased((6, 3, 1))
    problem = problem.model_copy(update={"beta": 0.0})
    assert not run("cnn", model, problem).evaluation.feasible
    assert run("cnn-hcls", model, problem).evaluation.feasible


def test_climbing_tries_only_the_next_candidate():
    problem = line((10, 1, 0))
    assert sites_of(run("cnn-hcls", biased((3, 6, 1)), problem)) == ["south"]
    assert sites_of(run("cnn-hcls", biased((6, 3, 1)), problem)) == ["hub"]


def test_cases_resemble_the_problem_and_always_fit():
    cases = list(islice(cases_like(line((90, 4, 0.7), sites=(100, 1, 1)), seed=1), 40))
    assert {5} < {len(case.flows) for case in cases} <= {1, 2, 3, 4, 5}
    assert all(2 <= flow.rate <= 6 and flow.size <= 135 for case in cases for flow in case.flows.values())
    assert all(solve(case, "greedy", SolverOptions()).plan.placement for case in cases)


def test_an_example_is_labelled_with_the_optimum():
    assert solved(line((10, 1, 1), (10, 1, 0)), ACCESS).sites == [1, 2, -1, -1, -1]


def test_networks_shrink_on_a_large_topology_and_a_vast_one_is_refused():
    assert filters_for(generate(1, 0), PAPER.access) == 16
    large = random_layout(100, 50, 0)
    assert filters_for(generate(1, 0, large), large.access) == 3
    with pytest.raises(ConfigError, match="Use the method 'search'"):
        filters_for(generate(1, 0, large), [f"n{node}" for node in range(8000)])
