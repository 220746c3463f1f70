"""Answers and query errors on a terminal. Text from providers is shown, never interpreted."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from acoca.domain.quantities import format_duration

if TYPE_CHECKING:
    from rich.table import Table

    from acoca.client import ClientError

# Control characters, line separators, overrides of writing direction, and lone surrogates.
_UNSAFE_BEYOND_C0 = "\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff"
_UNSAFE = re.compile(f"[\x00-\x1f{_UNSAFE_BEYOND_C0}]")
_UNSAFE_IN_JSON = re.compile(f"[{_UNSAFE_BEYOND_C0}]")
_CONTEXT_CHARS = 50
_PIPED_WIDTH = 100_000


def printable(text: str) -> str:
    """`text` with whatever a terminal would act on written as an escape."""
    return _UNSAFE.sub(_escape, text)


def print_json(answer: Mapping[str, Any]) -> None:
    text = json.dumps(answer, indent=2, ensure_ascii=False)
    click.echo(_UNSAFE_IN_JSON.sub(_escape, text).encode())


def print_tables(answer: Mapping[str, Any]) -> None:
    """A table for each alias and a line for each function, then how fresh it all is, and any warnings."""
    from rich.console import Console

    # A pipe has no width, and folding a value there would hide it from grep.
    width = None if sys.stdout.isatty() else _PIPED_WIDTH
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as captured:
        for name, value in answer["results"].items():
            if isinstance(value, list) and all(isinstance(row, dict) for row in value):
                console.print(f"{printable(name)}: {len(value)} row{'s' * (len(value) != 1)}", style="bold")
                if value:
                    console.print(_table(value))
            else:
                console.print(f"{printable(name)} = {_cell(value)}", style="bold")
            console.print()
        meta = answer["meta"]
        console.print(
            printable(_meta_line(meta)), style="green" if meta["valid"] else "yellow", soft_wrap=True
        )
        for warning in meta["warnings"]:
            console.print(printable(_warning_line(warning)), style="yellow", soft_wrap=True)
    click.echo(captured.get().encode(console.encoding, "backslashreplace"), nl=False)


def pointed_out(error: ClientError, query: str) -> str:
    """The error's detail, then the line of `query` that it is about, with a caret under the place."""
    from rich.cells import cell_len

    detail = printable(error.detail)
    lines = re.split(r"\r?\n", query)
    if error.line is None or error.column is None or not 1 <= error.line <= len(lines):
        return detail
    line, at = lines[error.line - 1].replace("\t", " "), error.column - 1
    before, after = printable(line[:at]), printable(line[at:])
    if len(before) > _CONTEXT_CHARS:
        before = f"...{before[-_CONTEXT_CHARS:]}"
    if len(after) > _CONTEXT_CHARS:
        after = f"{after[:_CONTEXT_CHARS]}..."
    lead = f"  {error.line} | {before}"
    return f"{detail}\n{lead}{after}\n{' ' * cell_len(lead)}^"


def _table(rows: list[dict[str, Any]]) -> Table:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    names = list(dict.fromkeys(name for row in rows for name in row))
    for name in names:
        numeric = all(type(row.get(name)) in (int, float, type(None)) for row in rows)
        table.add_column(printable(name), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_cell(row.get(name)) for name in names))
    return table


def _cell(value: object) -> str:
    if isinstance(value, dict) and value.keys() == {"lat", "lon"}:
        value = f"{value['lat']}, {value['lon']}"
    return printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def _meta_line(meta: Mapping[str, Any]) -> str:
    verdict = "valid" if meta["valid"] else "late" if meta["status"] == "fresh" else "not valid"
    return (
        f"{meta['status']}, {verdict} under SLA {meta['sla']}; cache {meta['cache']}; "
        f"age {format_duration(meta['age'])}, freshness {meta['freshness']:.2f}; "
        f"took {format_duration(meta['elapsed'])}"
    )


def _warning_line(warning: Mapping[str, Any]) -> str:
    entities = f" ({', '.join(warning['entities'])})" if warning.get("entities") else ""
    return f"warning: {warning['provider']}: {warning['reason']}{entities}"


def _escape(match: re.Match[str]) -> str:
    return json.dumps(match[0])[1:-1] if match[0] < " " else f"\\u{ord(match[0]):04x}"
