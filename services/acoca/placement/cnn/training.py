"""Training of a model: solves small cases, draws them, and fits the networks to their optima."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from acoca.domain.errors import ConfigError
from acoca.placement.cnn.image import HEIGHT, Floats, Scene
from acoca.placement.cnn.model import CnnModel
from acoca.placement.exact import exact
from acoca.placement.plan import SolverOptions
from acoca.placement.problem import PlacementProblem
from acoca.tensorflow_support import load_tensorflow

CASES = 1024
STEPS = 480
"""The paper's 30 epochs of 1,024 cases, in batches of 64."""
TRAINING = "training a placement model"

_BATCH = 64
_CASE_TIME_LIMIT_S = 2.0
_FILTERS = 16
_USUAL_WEIGHTS = 1_000_000
_MAX_WEIGHTS = 10_000_000


class TrainingExample(NamedTuple):
    image: Floats
    sites: list[int]
    """The best site for each row, and -1 for a white one."""


def solved(case: PlacementProblem, access: Sequence[str]) -> TrainingExample:
    """The case has at most five flows, and they fit."""
    scene = Scene(case)
    placement = exact(case, SolverOptions(_CASE_TIME_LIMIT_S)).plan.placement
    sites = [scene.sites.index(placement[name]) for name in case.flows]
    image = scene.image(access, 0, scene.site_capacities, scene.link_capacities)
    return TrainingExample(image, sites + [-1] * (HEIGHT - len(sites)))


def filters_for(problem: PlacementProblem, access: Sequence[str]) -> int:
    """Fewer on a large topology, where the dense layer would take minutes to train."""
    sites, links = len(problem.sites), len(problem.links)
    weights_per_filter = HEIGHT * HEIGHT * (len(access) + sites + links) * sites
    if weights_per_filter > _MAX_WEIGHTS:
        raise ConfigError(
            f"With {sites} sites and {links} links, the networks would have {weights_per_filter:,} weights, "
            f"and the limit is {_MAX_WEIGHTS:,}. Use the method 'search'."
        )
    return max(1, min(_FILTERS, _USUAL_WEIGHTS // weights_per_filter))


def fit(
    problem: PlacementProblem,
    access: Sequence[str],
    examples: Sequence[TrainingExample],
    seed: int,
    on_step: Callable[[], None],
    steps: int = STEPS,
) -> CnnModel:
    """For the topology of `problem`.

    The order of a case's flows means nothing, so its rows are shuffled whenever it is drawn. Every network
    then learns from all five.
    """
    load_tensorflow(TRAINING)
    from acoca.placement.cnn.networks import CnnNetworks

    images = np.array([example.image for example in examples])
    labels = np.array([example.sites for example in examples])
    rng = np.random.default_rng(abs(seed))
    networks = CnnNetworks(images[labels >= 0], len(problem.sites), filters_for(problem, access), rng)
    for _ in range(steps):
        cases = rng.integers(len(examples), size=(_BATCH, 1))
        rows = np.argsort(rng.random((_BATCH, HEIGHT)) + (labels[cases[:, 0]] < 0))  # white rows stay last
        networks.train(images[cases, rows], labels[cases, rows])
        on_step()
    return CnnModel(tuple(access), networks.export())
