"""Terminal output of a simulation: its progress bar and its comparison tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table

from acoca.sim.comparison import Comparison
from acoca.sim.tables import TABLES, MetricColumn, cells, summary

_GAP = 2


@contextmanager
def progress_bar(description: str, steps: int) -> Iterator[Callable[[], None]]:
    """Gives the function to call after each step. It draws on standard error, if that is a terminal."""
    console = Console(stderr=True)
    columns = description, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(description, total=steps)
        yield lambda: progress.advance(task)


def show(comparison: Comparison) -> None:
    console = Console(markup=False, highlight=False, emoji=False)

    def printable(text: str) -> str:
        if not console.encoding.startswith("utf"):
            text = text.replace("±", "+-").replace("ε", "epsilon")
        return text.encode(console.encoding, "replace").decode(console.encoding)

    console.print(printable(f"{comparison.scenario}: {summary(comparison)}"))
    for title, columns in TABLES.items():
        for some in _fitting(comparison, columns, console.width):
            rows = [[printable(cell) for cell in row] for row in cells(comparison, some)]
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
            table.add_column(title, overflow="fold")
            for place, column in enumerate(some, 1):
                table.add_column(column.heading, justify="right", width=_width(column, rows, place))
            for row in rows:
                table.add_row(*row)
            console.print()
            console.print(table)


def _width(column: MetricColumn, rows: list[list[str]], place: int) -> int:
    return max(map(len, [*column.heading.split(), *(row[place] for row in rows)]))


def _fitting(
    comparison: Comparison, columns: Sequence[MetricColumn], width: int
) -> Iterator[list[MetricColumn]]:
    """Columns that do not fit go to a further table, so that no figure is ever cut."""
    rows = cells(comparison, columns)
    room = width - max(len(row[0]) for row in rows)
    some: list[MetricColumn] = []
    used = 0
    for place, column in enumerate(columns, 1):
        needed = _GAP + _width(column, rows, place)
        if some and used + needed > room:
            yield some
            some, used = [], 0
        some.append(column)
        used += needed
    yield some
