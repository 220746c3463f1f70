"""The parts of a page. Every `str` given here is escaped; only `Html` goes in as it is."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import NamedTuple

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class Html(NamedTuple):
    markup: str


def page(title: str, subtitle: str, *parts: Html) -> str:
    """One file, with no script and nothing to fetch."""
    style = (files("acoca.reports") / "style.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1><p>{escape(subtitle)}</p>\n{_join(parts)}</main></body></html>\n"
    )


def section(heading: str, note: str, *parts: Html) -> Html:
    return Html(f"<section><h2>{escape(heading)}</h2><p>{escape(note)}</p>{_join(parts)}</section>")


def tiles(figures: Iterable[tuple[str, str, str]]) -> Html:
    """Headline figures, each a label, a value and a remark."""
    cells = (
        f'<div class="tile">{escape(label)}<b>{escape(value)}</b>{escape(remark)}</div>'
        for label, value, remark in figures
    )
    return Html(f'<div class="tiles">{"".join(cells)}</div>')


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """The first cell of a row names it."""
    head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in headings)
    body = "\n".join(
        f'<tr><th scope="row">{escape(name)}</th>{"".join(f"<td>{escape(cell)}</td>" for cell in cells)}</tr>'
        for name, *cells in rows
    )
    return Html(f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>')


def _join(parts: Iterable[Html]) -> str:
    return "\n".join(part.markup for part in parts)
