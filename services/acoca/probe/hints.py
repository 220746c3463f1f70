"""Hints at the `parameters` that would turn a probed URL into a template with fewer calls."""

from __future__ import annotations

import re
from urllib.parse import parse_qsl, unquote, urlsplit

_AXES = {"lat": "lat", "latitude": "lat", "lon": "lon", "lng": "lon", "long": "lon", "longitude": "lon"}
_PAIR = re.compile(r"(?<![\d.,])-?\d{1,3}\.\d+[,;]-?\d{1,3}\.\d+(?![\d.,])")


def parameter_hints(url: str, ids: set[str], *, ids_repeat: bool) -> list[str]:
    """`ids_repeat` if another place's reply would have the same ids, as the times of a forecast do."""
    parts = urlsplit(url)
    query = parse_qsl(parts.query)
    hints = []
    axes = {_AXES.get(name.lower()) for name, _ in query}
    if axes >= {"lat", "lon"} or _PAIR.search(unquote(f"{parts.path}?{parts.query}")):
        setting = "{round: 2, in_id: true}" if ids_repeat else "{round: 2}"
        hints.append(
            "To serve any place, write {lat} and {lon} for the URL's coordinates, remove any `entity`, and "
            f"add `parameters: {{lat: {setting}, lon: {setting}}}`. Places within about 1 km share a call."
        )
    elif ids_repeat:
        hints.append(
            "These ids would repeat from place to place. If you write a {place} in the URL, add "
            "`parameters: {place: {in_id: true}}`."
        )
    for name, value in [*query, *(("the path", unquote(each)) for each in parts.path.split("/"))]:
        values = set(value.split(","))
        if values & ids and (len(values) > 1 or name.lower().endswith("ids")):
            hints.append(
                f"To serve any ids, write {{code}} for the list in {name}, and add `parameters: {{code: "
                "{batch: 10}}`, with the most that the API takes in one call."
            )
    return hints
