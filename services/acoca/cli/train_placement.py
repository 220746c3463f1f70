"""`acoca train-placement`: train a placement model."""

from __future__ import annotations

from pathlib import Path

import click

from acoca.cli.views.training import SOLVING_BUDGET_S, train
from acoca.domain.errors import ConfigError
from acoca.placement.cnn.training import CASES
from acoca.placement.problem import PlacementProblem
from acoca.records.model_store import ModelStore
from acoca.runtime.config_file import load_document

_MAX_CASES = 100_000


@click.command("train-placement")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--cases",
    metavar="N",
    type=click.IntRange(1, _MAX_CASES),
    help=f"Small cases to learn from.  [default: {CASES}, or as many as {SOLVING_BUDGET_S:g}s allow]",
)
@click.option("--seed", metavar="N", type=int, default=0, show_default=True, help="For the random choices.")
@click.option(
    "--models",
    metavar="DIR",
    type=click.Path(path_type=Path, file_okay=False),
    help="Where to keep the model.  [default: the user's cache folder]",
)
def command(file: Path, cases: int | None, seed: int, models: Path | None) -> None:
    """Train the networks of `acoca place --method cnn`, `cnn-rmilp` and `cnn-hcls`.

    FILE is a placement file. The model is for its topology, and for flows like its own. Prints where the
    model is kept.
    """
    problem = load_document(file, PlacementProblem)
    if not problem.flows:
        raise ConfigError(f"{file}: flows: training cases are drawn to resemble these; add at least one")
    store = ModelStore(models)
    store.prepare(problem)
    click.echo(click.format_filename(store.keep(problem, train(problem, cases, seed))))
