"""`acoca allocate`: compare ways to divide a cache among services."""

from __future__ import annotations

import importlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import click

from acoca.domain.errors import ConfigError
from acoca.domain.suggest import suggest
from acoca.reports.report_file import check_report_path

if TYPE_CHECKING:
    from acoca.sim.allocation.outcome import AllocationExperiment, ExperimentOutcome

SCENARIOS = {
    "sarsa": "acoca.sim.allocation.sarsa",
    "nimblecache": "acoca.sim.allocation.nimblecache",
    "nimblecache-training": "acoca.sim.allocation.nimblecache_training",
    "nimblecache-ablation": "acoca.sim.allocation.nimblecache_ablation",
}


@click.command("allocate")
@click.option(
    "--scenario",
    type=click.Choice(list(SCENARIOS), case_sensitive=False),
    default="sarsa",
    show_default=True,
    help="Which experiment to run.",
)
@click.option(
    "--allocator",
    metavar="NAMES",
    multiple=True,
    help="Separated by commas, such as sarsa,curves.  [default: all of the scenario's]",
)
@click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(0, 2**31 - 1),
    default=1,
    show_default=True,
    help="For the random choices.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option(
    "--html",
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    help="Also write a report with the paper's figures.",
)
def command(scenario: str, allocator: Sequence[str], seed: int, as_json: bool, html: Path | None) -> None:
    """Compare ways to divide a cache among services, in the experiments of two papers.

    The allocators are the classes that `cache.allocator` runs in the platform.

    \b
      acoca allocate --scenario sarsa --html sarsa.html
      acoca allocate --scenario nimblecache --allocator curves,proportional
    """
    if html is not None:
        check_report_path(html, [])

    from acoca.cli.views.comparison import progress_bar

    experiment = cast("AllocationExperiment", importlib.import_module(SCENARIOS[scenario]))
    names = _names(allocator, experiment.ALLOCATORS, scenario)
    with progress_bar("Allocating", experiment.count_steps(names)) as advance:
        outcome = experiment.compare(names, seed, advance)
    try:
        if as_json:
            click.echo(json.dumps(outcome.as_json, indent=2, allow_nan=False))
        else:
            _show(outcome)
    finally:  # a closed pipe must not cost the report
        if html is not None:
            with progress_bar("Drawing", 1):
                html.write_text(outcome.report(), encoding="utf-8")
            click.echo(f"Wrote {click.format_filename(html)}.", err=True)


def _names(given: Sequence[str], every: Sequence[str], scenario: str) -> list[str]:
    names: list[str] = []
    for name in filter(None, (part.strip().lower() for one in given for part in one.split(","))):
        if name not in (known := (*every, "all")):
            raise ConfigError(f"--allocator: the {scenario} scenario has no {name!r}. {suggest(name, known)}")
        names += every if name == "all" else [name]
    return list(dict.fromkeys(names or every))


def _show(outcome: ExperimentOutcome) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)

    def printable(text: str) -> str:
        return text.encode(console.encoding, "replace").decode(console.encoding)

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, heading in enumerate(outcome.headings):
        table.add_column(printable(heading), justify="right" if place else "left", overflow="fold")
    for row in outcome.rows:
        table.add_row(*map(printable, row))
    console.print(printable(outcome.summary), end="\n\n")
    console.print(table)
