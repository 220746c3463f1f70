"""Terminal output of `acoca place`."""

from __future__ import annotations

from rich import box
from rich.console import Console
from rich.table import Table

from acoca.domain.quantities import format_duration
from acoca.placement.methods import PlacementResult
from acoca.placement.problem import PlacementProblem
from acoca.placement.tables import figure, flow_table, link_table, site_table, verdict

_NAMES = {"Flow", "Site", "Link", "From origin at"}


def show(problem: PlacementProblem, result: PlacementResult) -> None:
    console = Console(markup=False, highlight=False, emoji=False)

    def printable(text: str) -> str:
        visible = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
        return visible.encode(console.encoding, "backslashreplace").decode(console.encoding)

    for headings, rows in (each(problem, result) for each in (flow_table, site_table, link_table)):
        if not rows:
            continue
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for heading in headings:
            named = heading in _NAMES
            table.add_column(
                heading, justify="left" if named else "right", overflow="fold", no_wrap=not named
            )
        for row in rows:
            table.add_row(*map(printable, row))
        console.print(table)
        console.print()
    evaluation = result.evaluation
    for violation in evaluation.violations:
        console.print(printable(f"Violated: {violation}."), soft_wrap=True)
    console.print(
        f"Cost {figure(evaluation.cost)} = {figure(problem.alpha)} x caching {figure(evaluation.caching)}"
        f" + {figure(problem.beta)} x transmission {figure(evaluation.transmission)}\n"
        f"{result.method}: {verdict(result)}, in {format_duration(result.seconds)}",
        soft_wrap=True,
    )
