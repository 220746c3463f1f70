"""Loads a stored placement model, or trains one while showing progress in the terminal."""

from __future__ import annotations

import time
from functools import partial
from itertools import islice
from pathlib import Path

import click

from acoca.cli.views.comparison import progress_bar
from acoca.placement.cnn import training
from acoca.placement.cnn.cases import cases_like
from acoca.placement.cnn.image import access_nodes
from acoca.placement.cnn.model import CnnModel
from acoca.placement.fit import check_fit
from acoca.placement.greedy import greedy
from acoca.placement.methods import METHODS, Method
from acoca.placement.problem import PlacementProblem
from acoca.records.model_store import ModelStore
from acoca.tensorflow_support import load_tensorflow

SOLVING_BUDGET_S = 30.0


def guided_method(name: str, problem: PlacementProblem, folder: Path | None, seed: int) -> Method:
    """Trains a model first if none is kept. Notes go to standard error."""
    if not problem.flows:
        return greedy  # nothing to train on, and every method gives the empty plan
    check_fit(problem)
    store = ModelStore(folder)
    model = store.find(problem, note)
    if model is None:
        model = train(problem, None, seed)
        try:
            note(f"the model is kept as {store.keep(problem, model)}")
        except OSError as error:
            note(f"the model cannot be kept in {store.folder}: {error.strerror}; see --models")
    return partial(METHODS[name].load(), model)


def train(problem: PlacementProblem, cases: int | None, seed: int) -> CnnModel:
    """Without `cases`, on as many of the paper's 1,024 as are solved within the budget."""
    access = access_nodes(problem)
    training.filters_for(problem, access)  # both refusals come before the wait
    load_tensorflow(training.TRAINING)
    note("training a model for this topology and demand" + ("" if cases else ", which takes up to a minute"))
    deadline_s = time.monotonic() + SOLVING_BUDGET_S
    count = cases or training.CASES
    examples = []
    with progress_bar("Solving cases", count) as advance:
        for case in islice(cases_like(problem, seed), count):
            examples.append(training.solved(case, access))
            advance()
            if cases is None and time.monotonic() > deadline_s:
                break
    note(f"solved {len(examples):,} small case{'s' if len(examples) > 1 else ''} to learn from")
    with progress_bar("Training", training.STEPS) as advance:
        return training.fit(problem, access, examples, seed, advance)


def note(text: str) -> None:
    click.echo(f"acoca: {text}", err=True)
