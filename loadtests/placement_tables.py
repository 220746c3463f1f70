"""Tables III to VI of the placement paper, and one for 40 flows, as Markdown. Times are CPU times."""

import argparse
import time
from collections.abc import Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np

from acoca.cli.views.comparison import progress_bar
from acoca.placement.cnn import training
from acoca.placement.cnn.hill_climbing import ClimbState
from acoca.placement.cnn.image import HEIGHT, Scene
from acoca.placement.cnn.methods import candidates
from acoca.placement.cnn.model import CnnModel
from acoca.placement.instances import PAPER, generate
from acoca.placement.methods import METHODS, PlacementResult, solve
from acoca.placement.plan import SolverOptions
from acoca.placement.problem import PlacementProblem

COMPARED = ("exact", "cnn", "cnn-rmilp", "cnn-hcls", "greedy", "search")
FIRST_TRAINING_SEED = 1_000_000
COLUMNS = "method", "ms", "cost", "above best", "worst", "feasible", "accuracy", "macro F1", "micro F1"


class Run(NamedTuple):
    problem: PlacementProblem
    result: PlacementResult
    cpu_s: float


def trained(cases: int) -> CnnModel:
    began_s = time.process_time()
    examples = []
    with progress_bar("Solving cases", cases) as advance:
        for number in range(cases):
            examples.append(training.solved(generate(HEIGHT, FIRST_TRAINING_SEED + number), PAPER.access))
            advance()
    solved_s = time.process_time()
    with progress_bar("Training", training.STEPS) as advance:
        model = training.fit(generate(HEIGHT, 0), PAPER.access, examples, 0, advance)
    fitted_s = time.process_time()
    print(f"{cases} cases: solved in {solved_s - began_s:.0f} s, fitted in {fitted_s - solved_s:.0f} s.")
    return model


def run(problem: PlacementProblem, name: str, model: CnnModel, time_limit_s: float) -> Run:
    method = partial(METHODS[name].load(), model) if METHODS[name].needs_model else None
    began_s = time.process_time()
    result = solve(problem, name, SolverOptions(time_limit_s), method)
    return Run(problem, result, time.process_time() - began_s)


def score(each: Run) -> float:
    """J, or equation 15 for a plan that breaks a limit."""
    if each.result.evaluation.feasible:
        return each.result.evaluation.cost
    scene = Scene(each.problem)
    sites = [scene.sites.index(each.result.plan.placement[name]) for name in each.problem.flows]
    return ClimbState(scene, sites).score()


def agreement(chosen: Sequence[str], best: Sequence[str], sites: Sequence[str]) -> tuple[float, float, float]:
    """Accuracy, macro F1 and micro F1, where each site is a yes-or-no label of each flow."""
    said, true = (np.array(each)[:, None] == np.array(sites) for each in (chosen, best))
    hits, named = (said & true).sum(axis=0), said.sum(axis=0) + true.sum(axis=0)
    return (said == true).mean(), (2 * hits[named > 0] / named[named > 0]).mean(), hits.sum() / len(chosen)


def row(name: str, runs: Sequence[Run], best: Sequence[Run]) -> list[str]:
    scores, least = np.array(list(map(score, runs))), np.array(list(map(score, best)))
    chosen, wanted = (
        [each.result.plan.placement[flow] for each in some for flow in each.problem.flows]
        for some in (runs, best)
    )
    feasible = fmean(each.result.evaluation.feasible for each in runs)
    return [
        f"`{name}`",
        f"{fmean(each.cpu_s for each in runs) * 1000:,.1f}",
        f"{scores.mean():.2f}",
        *(f"{round(ratio - 1, 4) + 0:.2%}" for ratio in (scores.sum() / least.sum(), (scores / least).max())),
        *(f"{share:.1%}" for share in (feasible, *agreement(chosen, wanted, PAPER.sites))),
    ]


def table(flows: int, instances: int, model: CnnModel, time_limit_s: float) -> None:
    problems = [generate(flows, seed) for seed in range(instances)]
    runs: dict[str, list[Run]] = {name: [] for name in COMPARED}
    with progress_bar(f"{flows} flows", instances) as advance:
        for problem in problems:
            for name in COMPARED:
                runs[name].append(run(problem, name, model, time_limit_s))
            advance()
    best = [
        min((each for each in rivals if each.result.evaluation.feasible), key=lambda r: round(score(r), 7))
        for rivals in zip(*runs.values(), strict=True)
    ]
    print(f"\n### {flows} flows\n")
    for cells in (COLUMNS, ["---"] * len(COLUMNS), *(row(name, runs[name], best) for name in COMPARED)):
        print(f"| {' | '.join(cells)} |")

    bounds = [each.result.bound or 0.0 for each in runs["exact"]]
    gaps = [gap for each, bound in zip(best, bounds, strict=True) if (gap := 1 - bound / score(each)) > 1e-6]
    size = f", by {fmean(gaps):.2%} on average and {max(gaps):.2%} at most" if gaps else ""
    kept = fmean(len(sites) for problem in problems for sites in candidates(model, Scene(problem)))
    fallbacks = sum(each.result.bound is not None for each in runs["cnn-rmilp"])
    stopped = sum(each.result.seconds >= time_limit_s for each in runs["cnn-rmilp"])
    print(f"\n{instances} instances, limit {time_limit_s:g} s. Unproven optima: {len(gaps)}{size}.")
    print(f"`cnn-rmilp`: {kept:.1f} candidates a flow; {fallbacks} fell back, {stopped} ran out of time.")
    slowest_s = max(each.cpu_s for each in runs["search"])
    excess = max(score(each) / bound - 1 for each, bound in zip(runs["search"], bounds, strict=True))
    print(f"`search`: at most {slowest_s:.2f} s, and at most {excess:.2%} above the bound.", flush=True)


def size(text: str) -> tuple[int, int]:
    flows, instances = map(int, text.split(":"))
    if min(flows, instances) < 1:
        raise ValueError(text)
    return flows, instances


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=size, metavar="FLOWS:INSTANCES")
    parser.add_argument("--cases", type=int, default=training.CASES, help="to train on")
    parser.add_argument("--time-limit", type=float, default=5.0, help="seconds of real time for a solve")
    arguments = parser.parse_args()
    model = trained(arguments.cases)
    for name in COMPARED:  # so that no table pays for an import
        run(generate(HEIGHT, 0), name, model, arguments.time_limit)
    for flows, instances in arguments.sizes or [(5, 128), (10, 32), (15, 12), (20, 8), (40, 5)]:
        table(flows, instances, model, arguments.time_limit)


if __name__ == "__main__":
    main()
