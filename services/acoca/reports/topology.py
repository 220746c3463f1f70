"""A network with its placement, drawn in SVG."""

from __future__ import annotations

import math
from html import escape

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from acoca.placement.methods import PlacementResult
from acoca.placement.problem import PlacementProblem
from acoca.placement.tables import figure
from acoca.reports.page import Html

_Point = tuple[float, float]

_MAX_NODES = 600
_MAX_NODES_WITH_DETAIL = 40
_LAYOUT_ROUNDS = 150
_MARGIN_PX = 90
_RADIUS_PX = 21
_LONGEST_LABEL = 24
_MAX_FLOWS_NAMED = 3
_BUSY = 0.9
_HALO = 'stroke="#fff" stroke-width="4" stroke-linejoin="round" paint-order="stroke"'


def topology_drawing(problem: PlacementProblem, result: PlacementResult) -> Html:
    nodes = problem.nodes
    if len(nodes) > _MAX_NODES:
        return Html(f"<p>A network of more than {_MAX_NODES} nodes is not drawn.</p>")
    points = _layout(problem)
    detailed = len(nodes) <= _MAX_NODES_WITH_DETAIL
    extent = points.max(axis=0)
    room_px = max(880.0, 150 * math.sqrt(len(nodes)))
    scale = min(260.0, room_px / max(extent[0], 1), 0.75 * room_px / max(extent[1], 1))
    width, height = room_px + 2 * _MARGIN_PX, extent[1] * scale + 2 * _MARGIN_PX
    points = points * scale + ((width - extent[0] * scale) / 2, 0.6 * _MARGIN_PX)
    at = {node: (float(x), float(y)) for node, (x, y) in zip(nodes, points, strict=True)}

    shapes = [
        _link(link.between, at, load, link.capacity, detailed)
        for link, load in zip(problem.links, result.evaluation.link_loads, strict=True)
    ]
    shapes += [_node(node, at[node]) for node in nodes if node not in problem.sites]
    for name, site in problem.sites.items():
        flows = [flow for flow, holder in result.plan.placement.items() if holder == name]
        shapes.append(
            _site(name, at[name], flows, result.evaluation.site_loads[name], site.capacity, detailed)
        )
    return Html(
        f'<div class="wide"><svg viewBox="0 0 {width:.0f} {height:.0f}" role="img" text-anchor="middle" '
        f'font-size="13" aria-label="The topology with its placement">{"".join(shapes)}</svg></div>'
    )


def _layout(problem: PlacementProblem) -> NDArray[np.float64]:
    """Distances on the page follow those in hops: classical scaling, then stress majorisation."""
    numbers = {node: number for number, node in enumerate(problem.nodes)}
    count = len(numbers)
    if count == 1:
        return np.zeros((1, 2))
    ends = np.array([[numbers[node] for node in link.between] for link in problem.links], dtype=np.int32)
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    hops = shortest_path(graph.tocsr(), directed=False)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    # Leaves of one node start at one point, and only a nudge parts them.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_LAYOUT_ROUNDS):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        pull = weights * hops / np.maximum(apart, 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return np.asarray(points - points.min(axis=0), dtype=np.float64)


def _link(ends: tuple[str, str], at: dict[str, _Point], load: float, capacity: float, detailed: bool) -> str:
    (x1, y1), (x2, y2), use = at[ends[0]], at[ends[1]], load / capacity
    style = f'stroke="{_colour(use)}" stroke-opacity="0.6" stroke-width="{1.5 + 6 * min(use, 1):.1f}"'
    if not load:
        style = 'stroke="#aab3c0" stroke-width="1.5" stroke-dasharray="4 4"'
    label = _text(((x1 + x2) / 2, (y1 + y2) / 2 + 4), f"{use:.0%}", 11) if detailed and load else ""
    return _described(
        f"{' - '.join(ends)}: {figure(load)} of {figure(capacity)}",
        f'<line x1="{x1:.0f}" y1="{y1:.0f}" x2="{x2:.0f}" y2="{y2:.0f}" {style}/>{label}',
    )


def _node(name: str, point: _Point) -> str:
    x, y = point
    return _described(
        name, f'<circle cx="{x:.0f}" cy="{y:.0f}" r="6" fill="#5b6676"/>{_text((x, y + 22), name)}'
    )


def _site(name: str, point: _Point, flows: list[str], load: float, capacity: float, detailed: bool) -> str:
    (x, y), use = point, load / capacity
    ring = f'cx="{x:.0f}" cy="{y:.0f}" r="{_RADIUS_PX}" stroke-width="7"'
    parts = [
        f'<circle {ring} fill="#fff" stroke="#e2e6ec"/>',
        f'<circle {ring} fill="none" stroke="{_colour(use)}" pathLength="100" '
        f'stroke-dasharray="{100 * min(use, 1):.1f} 100" transform="rotate(-90 {x:.0f} {y:.0f})"/>',
        f'<g font-weight="600">{_text((x, y + 5), str(len(flows)))}{_text((x, y + 41), name, 14)}</g>',
    ]
    if detailed:
        more = [f"and {len(flows) - _MAX_FLOWS_NAMED} more"] if len(flows) > _MAX_FLOWS_NAMED else []
        lines = enumerate([*flows[:_MAX_FLOWS_NAMED], *more])
        parts += [_text((x, y + 56 + 13 * row), line, 11) for row, line in lines]
    return _described(f"{name}: {figure(load)} of {figure(capacity)}\n{', '.join(flows)}", "".join(parts))


def _colour(use: float) -> str:
    return "#c62828" if use >= 1 else "#d98200" if use >= _BUSY else "#0b6bcb"


def _text(point: _Point, text: str, size_px: int = 13) -> str:
    shown = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
    return (
        f'<text x="{point[0]:.0f}" y="{point[1]:.0f}" font-size="{size_px}" fill="#1c2430" {_HALO}>'
        f"{escape(shown)}</text>"
    )


def _described(title: str, markup: str) -> str:
    return f"<g><title>{escape(title)}</title>{markup}</g>"
