"""`acoca place`: solve a cache placement problem."""

from __future__ import annotations

import json
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from acoca.domain.errors import ConfigError
from acoca.domain.quantities import parse_duration_s
from acoca.placement.methods import METHODS, solve
from acoca.placement.plan import DEFAULT_TIME_LIMIT_S, NoPlan, SolverOptions
from acoca.placement.problem import PlacementProblem
from acoca.reports.report_file import check_report_path
from acoca.runtime.config_file import load_document

_FILE = click.Path(path_type=Path, readable=False)


@click.command("place")
@click.argument("file", type=_FILE)
@click.option(
    "--method",
    type=click.Choice(list(METHODS), case_sensitive=False),
    default="search",
    show_default=True,
    help="How to find the plan. The cnn methods need TensorFlow.",
)
@click.option(
    "--time-limit",
    metavar="TIME",
    default=f"{DEFAULT_TIME_LIMIT_S:g}s",
    show_default=True,
    help="Then answer with the best plan so far.",
)
@click.option("--seed", metavar="N", type=int, default=0, show_default=True, help="For the random choices.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
@click.option("--html", metavar="FILE", type=_FILE, help="Also draw the topology with its placement.")
@click.option(
    "--models",
    metavar="DIR",
    type=click.Path(path_type=Path, file_okay=False),
    help="Where the cnn methods keep their models.  [default: the user's cache folder]",
)
def command(
    file: Path, method: str, time_limit: str, seed: int, as_json: bool, html: Path | None, models: Path | None
) -> None:
    """Assign content to edge sites, under storage and link limits.

    FILE, in YAML or JSON, has the links, the sites and the flows.

    \b
      acoca place examples/placement.yaml --html plan.html
      acoca place examples/placement.yaml --method exact --time-limit 30s --json
    """
    options = SolverOptions(time_limit_s=_seconds(time_limit), seed=seed)
    if html is not None:
        check_report_path(html, [file])
    problem = load_document(file, PlacementProblem)
    try:
        guided = None
        if METHODS[method].needs_model:
            from acoca.cli.views.training import guided_method

            guided = guided_method(method, problem, models, seed)
        with _interruptible():
            result = solve(problem, method, options, guided)
    except NoPlan as error:
        raise NoPlan(f"{file}: {error.detail}") from None
    try:
        if as_json:
            click.echo(json.dumps(result.as_json(), indent=2, allow_nan=False))
        else:
            from acoca.cli.views.placement import show

            show(problem, result)
    finally:  # a closed pipe must not cost the report
        if html is not None:
            from acoca.reports.placement import placement_report

            html.write_text(placement_report(problem, result), encoding="utf-8")
            click.echo(f"Wrote {click.format_filename(html)}.", err=True)


def _seconds(written: str) -> float:
    try:
        seconds = parse_duration_s(written)
    except ValueError as error:
        raise ConfigError(f"--time-limit: {error}.") from None
    if seconds <= 0:
        raise ConfigError("--time-limit: must be more than 0, such as 30s.")
    return seconds


@contextmanager
def _interruptible() -> Iterator[None]:
    """Python's own handler for Ctrl-C would wait until HiGHS returns."""
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
