"""Charts as inline SVG. Importing this loads Matplotlib, so import it only to draw."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from acoca.reports.estimate import Estimate
from acoca.reports.page import Html

PALETTE = ("#0b6bcb", "#e08a1e", "#1f9d78", "#b5539c", "#d1493f", "#56b4e9", "#8a94a3")
DASHES = ("-", "--", ":", "-.")

_INK, _SOFT, _LINE = "#1c2430", "#5b6676", "#e2e6ec"
_WIDTH_IN = 11.0
_BAR_IN = 0.3
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "acoca",
    "text.parse_math": False,
    "font.size": 10,
    "text.color": _INK,
    "axes.labelcolor": _SOFT,
    "axes.edgecolor": _LINE,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": _SOFT,
    "ytick.color": _INK,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "grid.color": _LINE,
    "legend.frameon": False,
}
_NUMBERS = FuncFormatter(lambda value, _: f"{round(value, 9) + 0:,.10g}")


class Bar(NamedTuple):
    label: str
    value: Estimate
    colour: str


class Line(NamedTuple):
    label: str
    xs: Sequence[float]
    ys: Sequence[float]
    colour: str
    dash: str = "-"


def bar_chart(bars: Sequence[Bar], axis: str, mark: tuple[str, float] | None = None) -> Html:
    """Horizontal bars with their intervals. `mark` is a labelled line across them."""
    with _axes(1.0 + _BAR_IN * len(bars)) as axes:
        axes.barh(
            range(len(bars)),
            [bar.value.mean for bar in bars],
            height=0.66,
            xerr=[bar.value.ci95 or 0 for bar in bars],
            color=[bar.colour for bar in bars],
            error_kw={"ecolor": _INK, "elinewidth": 1},
        )
        axes.axvline(0, color=_SOFT, linewidth=0.8)
        if mark:
            axes.axvline(mark[1], color=_INK, linewidth=1.2, linestyle="--", label=mark[0])
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1))
        return _rows(axes, [bar.label for bar in bars], axis)


def stacked_chart(labels: Sequence[str], layers: Mapping[str, Sequence[float]], axis: str) -> Html:
    """Horizontal bars, each the sum of its layers, none of which is negative."""
    with _axes(1.2 + _BAR_IN * len(labels)) as axes:
        lefts = [0.0] * len(labels)
        for (name, values), colour in zip(
            layers.items(), ("#33415c", "#7d8ba6", "#c3cad8", *PALETTE), strict=False
        ):
            axes.barh(range(len(labels)), values, height=0.66, left=lefts, color=colour, label=name)
            lefts = [left + value for left, value in zip(lefts, values, strict=True)]
        axes.set_xlim(0, max(lefts) * 1.03 or 1)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(layers))
        return _rows(axes, labels, axis)


def line_chart(lines: Sequence[Line], x_axis: str, y_axis: str) -> Html:
    with _axes(max(3.8, 0.24 * len(lines))) as axes:
        drawn = [axes.plot(one.xs, one.ys, one.dash, color=one.colour, linewidth=1.8)[0] for one in lines]
        axes.set(xlabel=x_axis, ylabel=y_axis)
        axes.margins(x=0)
        axes.grid(axis="y")
        axes.yaxis.set_major_formatter(_NUMBERS)
        axes.legend(drawn, [one.label for one in lines], loc="upper left", bbox_to_anchor=(1.01, 1))
        return _svg(axes, f"{y_axis} by {x_axis}")


@contextmanager
def _axes(height_in: float) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
        axes = Figure((_WIDTH_IN, height_in), layout="constrained").add_subplot()
        axes.xaxis.set_major_formatter(_NUMBERS)
        yield axes


def _rows(axes: Axes, labels: Sequence[str], axis: str) -> Html:
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel=axis, ylim=(len(labels) - 0.4, -0.6))
    axes.grid(axis="x")
    return _svg(axes, axis)


def _svg(axes: Axes, description: str) -> Html:
    written = io.StringIO()
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(written, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    svg = written.getvalue().partition("<svg")[2]
    svg = re.sub(r"'DejaVu Sans'[^;\"]*", "system-ui, sans-serif", svg)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)  # they would repeat from chart to chart
    return Html(f'<div class="wide"><svg role="img" aria-label="{escape(description)}"{svg}</div>')
