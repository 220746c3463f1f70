"""Whether an answer to one of the city's queries can be right.

It is wrong if:

- Shape: aliases, attributes or types are not those pulled, or rows are repeated or out of order.
- Rows: a row breaks the query's condition, is of an entity not asked for, or has a wrong static value; or
  an entity that no condition could drop is missing.
- Freshness: `fresh` or `stale` disagrees with the answer's `freshness` and the SLA's, or `valid` with the
  status and the deadline.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from acoca.config import Config, Sla
from acoca.demo.mix import CityRequest

_ROUNDING = 1e-6


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _is_positive(value: Any) -> bool:
    return _is_number(value) and value > 0


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_point(value: object) -> bool:
    return isinstance(value, dict) and set(value) == {"lat", "lon"} and all(map(_is_number, value.values()))


@dataclass(frozen=True)
class Alias:
    """`filtered` says that a condition on a changing value may drop any of the entities."""

    type: str
    attributes: Mapping[str, Callable[[Any], bool]]
    filtered: bool = False


_SKY = Alias("Weather", {"temperature": _is_number, "humidity": _is_number})
_FREE = {"address": _is_text, "availability": _is_positive}
EXPECTED = {
    "places": {"place": Alias("Building", {"name": _is_text, "location": _is_point})},
    "car": {"car": Alias("Car", {"location": _is_point, "speed": _is_number})},
    "moving-cars": {"car": Alias("Car", {"location": _is_point, "speed": _is_positive}, filtered=True)},
    "bike": {"bike": Alias("Bike", {"location": _is_point, "speed": _is_number, "heading": _is_number})},
    "weather": {"sky": _SKY},
    "parking-and-weather": {"sky": _SKY, "park": Alias("CarPark", _FREE, filtered=True)},
    "parking": {"park": Alias("CarPark", _FREE | {"price": _is_number}, filtered=True)},
    "bike-parking": {"rack": Alias("BikePark", {"location": _is_point, "availability": _is_number})},
}


def fault_in(answer: Any, request: CityRequest, city: Config) -> str | None:
    """The first thing wrong with the body of a 200. It quotes no value, so that like faults group."""
    try:
        return next(_faults(answer["results"], answer["meta"], request, city), None)
    except (AttributeError, KeyError, TypeError):
        return "not shaped like an answer"


def _faults(results: Any, meta: Any, request: CityRequest, city: Config) -> Iterator[str]:
    if meta["sla"] != request.sla:
        yield "judged by another SLA"
    yield from _verdict_faults(meta, city.slas[request.sla])
    aliases = EXPECTED[request.query.name]
    if set(results) != set(aliases):
        yield "not the aliases that were pulled"
    for name, alias in aliases.items():
        statics = {
            provider.entity: provider.static
            for provider in city.providers.values()
            if provider.type == alias.type and request.query.params.items() <= provider.static.items()
        }
        for fault in _row_faults(results[name], alias, statics, partial=meta["status"] == "partial"):
            yield f"{name}: {fault}"


def _verdict_faults(meta: Any, sla: Sla) -> Iterator[str]:
    status, margin = meta["status"], meta["freshness"] - sla.freshness
    if status not in ("fresh", "stale", "partial") or meta["cache"] not in ("hit", "partial", "miss"):
        yield "an unknown status"
    if status == "fresh" and margin < -_ROUNDING:
        yield "called fresh, but under the SLA's freshness"
    if status == "stale" and margin > _ROUNDING:
        yield "called stale, but over the SLA's freshness"
    if status != "fresh" and not meta["warnings"]:
        yield "not fresh, and no warning says why"
    spare_s = sla.deadline_s - meta["elapsed"]
    if abs(spare_s) > _ROUNDING and meta["valid"] is not (status == "fresh" and spare_s > 0):
        yield "valid disagrees with the status and the deadline"


def _row_faults(rows: Any, alias: Alias, statics: Mapping[Any, Any], *, partial: bool) -> Iterator[str]:
    ids = [row["id"] for row in rows]
    if ids != sorted(set(ids)):
        yield "rows are repeated or out of order"
    if set(ids) - set(statics):
        yield "an entity that was not asked for"
    if set(statics) - set(ids) and not (alias.filtered or partial):
        yield "an entity is missing"
    for row in rows:
        if set(row) != {"id", *alias.attributes}:
            yield "not the attributes that were pulled"
        for name, holds in alias.attributes.items():
            may_be_null = partial and holds is not _is_positive
            if not (holds(row[name]) or (row[name] is None and may_be_null)):
                yield f"{name} is of the wrong type, or fails the condition"
            if row[name] != statics[row["id"]].get(name, row[name]):
                yield f"{name} is not the configured value"
