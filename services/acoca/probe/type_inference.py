"""Type inference for a column, with the markers that stand for a missing value."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from datetime import UTC
from typing import Any

from acoca.domain.scalars import to_number
from acoca.domain.times import to_time
from acoca.probe.columns import ItemColumn, nearly_all, readable

_NO_VALUE_TEXTS = {"n/a", "na", "n.a.", "-", "--", "?", "null", "none", "nan", "unknown", "nodata", "no data"}
_NO_VALUE_NUMBERS = (-9999, -999, -999.9, -99.9, -99)
_YES_AND_NO = ({"yes", "no"}, {"y", "n"})
_WRITTEN_TIME = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d|[A-Z][a-z]{2}, \d\d? [A-Z][a-z]{2} \d{4} |\\?/Date\("
)
_TIME_NAME = re.compile(
    r"time|date|updat|report|modif|chang|creat|edit|observ|expir|epoch|seen|generat|sun|measur|publi|contact"
    r"|zeit|datum|tijd|fecha|hora|aktuali|actuali|stamp"
)
_TIME_WORDS = {"at", "ts", "dt", "last", "since", "until", "t", "utc", "tst", "stand", "maj", "tid"}
_EPOCH_RANGE_S = (6e8, 4.2e9)  # 1989 to 2103
_CODE_LIKE = re.compile(r"[-+]?0\d(?!\d*\.\d+$)|\+|\d{16}|\d+[eE]\d+$")
_GROUPED = re.compile(r"-?\d{1,3}(,\d{3})*")
_CODE_NAME = re.compile(r"zip|postal|postcode|plz|phone|code$|name$|version")
_CODE_WORDS = {"id", "ref", "tel", "line", "route", "platform", "nr", "nummer", "numero", "cp", "cap"}
_ADDRESS_PART = re.compile(
    r"(house|haus|huis|street|building|door|civic)(n[or]$|num)|^hnr$|zip(code)?$|post(al|code|leit|n)|^plz$"
)
_FLAG_NAME = re.compile(r"^(is(?!o[^p]|su)|has(?!h))|(open|closed|active|enabled|online|flag|disabled)$")
_COUNT_NAME = re.compile(r"^n(um|b)|count|total|capacity|free|availab|spaces|slots|bikes|docks|places|vacant")
_MEASURE_NAME = re.compile(r"temp|speed|price|rate|percent|pct|ratio|humid|press|value|level|wind|rain|kw")
_SIGNED_NAME = re.compile(r"temp|level|floor|delay|diff|delta|offset|trend|change|elev|alt|dew|feel|balance")
JOINED_ID = re.compile(r"(v|veh|stp|\w*(trip|stop|route|line|block|bus|train))id")
_ENOUGH_ROWS = 8


@dataclass(frozen=True, slots=True)
class InferredType:
    """A column's inferred type. With no `type`, the values pass through."""

    type: str | None
    missing: list[Any] = field(default_factory=list)
    doubt: str = ""


def is_time(column: ItemColumn) -> bool:
    return kind_of(column).type == "time"


def lacks_offset(column: ItemColumn) -> bool:
    """Whether some of a time column can only be read with a time zone."""
    with_zone = readable(column.values, lambda value: to_time(value, UTC))
    return len(readable(column.values, lambda value: to_time(value, None))) < len(with_zone)


def kind_of(column: ItemColumn) -> InferredType:
    if any(isinstance(value, dict | list) for value in column.values):
        return InferredType(None)
    markers = {value for value in column.values if _says_none(value)}
    values = [value for value in column.values if not _says_none(value)]
    missing = sorted(markers)
    if not values:
        return InferredType("text")
    if time := _time_kind(column, values, missing):
        return time
    said = {str(value).strip().lower() for value in values}
    # A lone "N" may be north, and "no" Norway.
    is_flag = bool(_FLAG_NAME.search(column.squashed))
    says_yes_or_no = any(said == pair or (said < pair and is_flag) for pair in _YES_AND_NO)
    if said <= {"true", "false"} or (says_yes_or_no and not _is_code(column, values)):
        return InferredType("boolean", missing)
    numbers = readable(values, to_number)
    if nearly_all(len(numbers), len(values)) and not _is_code(column, values):
        kind = _number_kind(column, numbers, missing)
        if len(numbers) < len(values):
            return replace(kind, doubt="a few values are not numbers, and become null.")
        return kind
    if all(_GROUPED.fullmatch(str(value)) for value in values) and not _is_code(column, values):
        return InferredType("text", doubt="its comma may mark thousands or decimals, so this stays text.")
    return InferredType("text")


def _says_none(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() in _NO_VALUE_TEXTS


def _is_code(column: ItemColumn, values: list[Any]) -> bool:
    """Digits that name something: `007`, or a postcode."""
    texts = [value.strip() for value in values if isinstance(value, str)]
    is_named_so = _CODE_NAME.search(column.squashed) or _CODE_WORDS.intersection(column.words[-1:])
    is_country_or_id = "country" in column.squashed or JOINED_ID.fullmatch(column.squashed)
    is_in_address = column.squashed == "number" and re.search("add?res", column.path.lower())
    if is_in_address or _ADDRESS_PART.search(column.squashed):
        return True
    if column.squashed in ("number", "house") and texts:
        return True
    return bool(texts) and bool(is_named_so or is_country_or_id or any(map(_CODE_LIKE.match, texts)))


def _time_kind(column: ItemColumn, values: list[Any], missing: list[Any]) -> InferredType | None:
    written = [value for value in values if isinstance(value, str) and _WRITTEN_TIME.match(value.strip())]
    if nearly_all(len(readable(written, lambda value: to_time(value, UTC))), len(values)):
        return InferredType("time", missing)
    if not _TIME_NAME.search("".join(column.names[-2:]).lower()) and not _TIME_WORDS.intersection(
        column.words
    ):
        return None
    numbers = readable(values, to_number)
    never = [marker for marker in (0, -1) if marker in numbers]
    first_s, last_s = _EPOCH_RANGE_S
    epochs = [n for n in numbers if any(first_s * per_s < n < last_s * per_s for per_s in (1, 1e3, 1e6))]
    if nearly_all(len(epochs), len(values) - sum(map(numbers.count, never))):
        return InferredType("time", missing + never)
    return None


def _number_kind(column: ItemColumn, numbers: list[int | float], missing: list[Any]) -> InferredType:
    name = column.squashed
    is_count = bool(_COUNT_NAME.search(name))
    markers: list[float] = [marker for marker in _NO_VALUE_NUMBERS if marker in numbers]
    if any(number < -80 and number not in markers for number in numbers):
        markers = []
    rest = [number for number in numbers if number not in markers and number != -1]
    is_whole = all(isinstance(number, int) for number in rest)
    could_be_marker = is_count or (rest and is_whole and not _SIGNED_NAME.search(name))
    if -1 in numbers and could_be_marker and min(rest, default=0) >= 0:
        markers.append(-1)
    seen = {number for number in numbers if number not in markers}
    doubt = f"{' and '.join(map(str, markers))} is taken to mean no value." if markers else ""
    if seen and seen <= {0, 1} and is_whole:
        if _FLAG_NAME.search(name) and (not is_count or column.words[0] in ("is", "has")):
            return InferredType("boolean", missing + markers, doubt)
        if len(seen) == 2 and not is_count:
            doubt = doubt or "only 0 and 1 were seen; if they mean no and yes, the type is boolean."
    # A whole reading may have a fraction next time, which `integer` would refuse.
    stays_whole = (is_count or len(numbers) >= _ENOUGH_ROWS) and not _MEASURE_NAME.search(name)
    return InferredType("integer" if is_whole and stays_whole else "number", missing + markers, doubt)
