from acoca.placement.methods import solve
from acoca.placement.plan import SolverOptions
from tests.support.placement_cnn import line


def placed(problem):
    result = solve(problem, "greedy", SolverOptions())
    return list(result.plan.placement.values()), result.evaluation.violations


def test_a_flow_takes_the_nearest_site_that_it_would_not_fill():
    flows = [(50, 1, 0.9)] * 3 + [(10, 1, 0.2)]
    assert placed(line(*flows)) == (["north", "hub", "south", "south"], ())


def test_a_flow_that_fits_nowhere_overfills_the_roomiest_site():
    sites, violations = placed(line((30, 1, 1), (30, 1, 0), (90, 1, 1), sites=(10, 100, 110)))
    assert sites == ["north", "south", "south"]
    assert violations == ("site 'south' has a load of 120, not below its 110",)


def test_it_ignores_links_and_the_evaluator_says_so():
    _, violations = placed(line((10, 60, 0.9), links=(50, 100)))
    assert violations == ("link 'north' to 'hub' has a load of 60, not below its 50",)
