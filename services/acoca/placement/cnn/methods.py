"""`cnn`, `cnn-rmilp` and `cnn-hcls`. Given its model, each is a `Method`."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from acoca.placement.cnn.hill_climbing import climb
from acoca.placement.cnn.image import Scene
from acoca.placement.cnn.model import CnnModel
from acoca.placement.evaluation import served_from
from acoca.placement.exact import exact
from acoca.placement.plan import NoPlan, Solution, SolverOptions
from acoca.placement.problem import PlacementProblem

THRESHOLD = 0.001
"""δ. With at most 500 sites, the likeliest always reaches it."""


def candidates(model: CnnModel, scene: Scene) -> list[list[int]]:
    """For each flow, the sites whose probability reaches δ, likeliest first."""
    return [
        [int(site) for site in np.argsort(-row, kind="stable") if row[site] >= THRESHOLD]
        for row in model.predict(scene)
    ]


def cnn(model: CnnModel, problem: PlacementProblem, options: SolverOptions) -> Solution:
    scene = Scene(problem)
    return Solution(served_from(problem, scene.placement([sites[0] for sites in candidates(model, scene)])))


def cnn_hcls(model: CnnModel, problem: PlacementProblem, options: SolverOptions) -> Solution:
    scene = Scene(problem)
    sites = climb(scene, candidates(model, scene), options.time_limit_s)
    return Solution(served_from(problem, scene.placement(sites)))


def cnn_rmilp(model: CnnModel, problem: PlacementProblem, options: SolverOptions) -> Solution:
    """Has a bound only if it fell back on the whole model: the reduced one proves nothing of other sites."""
    began_s = time.monotonic()
    scene = Scene(problem)
    ranked = zip(problem.flows, candidates(model, scene), strict=True)
    allowed = {name: {scene.sites[site] for site in sites} for name, sites in ranked}
    try:
        return Solution(exact(problem, options, allowed).plan)
    except NoPlan:
        left_s = max(0.0, options.time_limit_s - (time.monotonic() - began_s))
        return exact(problem, replace(options, time_limit_s=left_s))
