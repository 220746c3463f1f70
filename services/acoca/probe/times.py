"""Detection of the readings' timestamps, and inference of their lifetime."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC
from statistics import median_low
from zoneinfo import ZoneInfo

from acoca.domain.scalars import to_number
from acoca.domain.times import to_time
from acoca.probe.columns import ItemColumn, readable
from acoca.probe.entry import DraftLine
from acoca.probe.type_inference import is_time, lacks_offset

_NOT_A_READING = re.compile(r"creat|expir|start|end$|until|next|from|valid|open|clos|install|sun|sched|due")
_MEASURED = re.compile(r"observ|measur|sampl|reading|phenomenon|recordedat|^obs")
_STAMPED = re.compile(r"^(time|timestamp|datetime|date|ts|dt|pubdate|timeinstant|(utc|local)time|timeutc)$")
_UPDATED = re.compile(r"lastupdat|^update|lastseen")
_CHANGED = re.compile(r"modif|chang|edit|report|updat")
_PUBLISHED = re.compile(r"updat|generat|publi|pubdate|timestamp|^(time|date|datetime|asof|ts)$")
_TOGETHER_S = 3600
_LONGEST_HINT_S = 86_400
_LONGEST_MAX_AGE_S = 3600  # beyond this, it is a web server's default for files

_NEEDS_ZONE = (
    "its times have no offset. Until `timezone` is set and this is in force, age runs from the call."
)


@dataclass(frozen=True, slots=True)
class Lifetime:
    """The inferred lifetime of the attributes that change."""

    duration: str
    why: str
    is_guess: bool = False


def find_timezone(columns: list[ItemColumn], around: list[ItemColumn], given: str | None) -> DraftLine | None:
    """None if no time needs one."""
    if given:
        return DraftLine("timezone", given)
    if not any(is_time(column) and lacks_offset(column) for column in (*columns, *around)):
        return None
    for column in (*around, *columns):
        names = {value for value in column.values if isinstance(value, str)}
        is_named_so = column.squashed in ("timezone", "tz", "tzid", "timezonename")
        if is_named_so and len(names) == 1 and _is_zone(name := names.pop()):
            return DraftLine("timezone", name, f"From `{column.path}`.")
    for column in (*around, *columns):
        offsets_s = readable(column.values, to_number) if column.squashed == "utcoffsetseconds" else []
        if offsets_s and offsets_s[0] % 3600 == 0 and _is_zone(name := f"Etc/GMT{-offsets_s[0] // 3600:+}"):
            return DraftLine(
                "timezone", name, doubt="a fixed offset is wrong after a clock change; name the zone."
            )
    doubt = "some times have no offset, and stay text. Probe again with --timezone, such as Europe/Berlin."
    return DraftLine("timezone", "UTC", doubt=doubt, in_force=False)


def _is_zone(name: str) -> bool:
    try:
        return bool(re.fullmatch(r"[\w/+-]{1,64}", name, re.ASCII) and ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False


def find_times(
    columns: list[ItemColumn], rows: int, around: list[ItemColumn], has_zone: bool, now: float
) -> list[DraftLine]:
    """`around` holds what the document says once, outside its items."""

    def line(key: str, column: ItemColumn, doubt: str = "") -> DraftLine:
        if lacks_offset(column) and not has_zone:
            return DraftLine(key, column.path, doubt=_NEEDS_ZONE, in_force=False)
        return DraftLine(key, column.path, doubt=doubt)

    published = _first(_past_times(around, 1, now), _MEASURED, _PUBLISHED)
    lines = [line("published_at", published)] if published else []
    own = _past_times(columns, rows, now)
    together = [column for column in own if _spread_s(column) <= _TOGETHER_S]
    # An `updated_at` is usually a database's own, so it counts only if it is recent.
    updated = [each for each in together if "last" in each.squashed or now - max(_epochs(each)) < _TOGETHER_S]
    if observed := _first(own, _MEASURED) or _first(together, _STAMPED):
        lines.insert(0, line("observed_at", observed))
    elif not published and (observed := _first(updated, _UPDATED)):
        doubt = "if this moves only when a value changes, remove it: steady items would be reported stale."
        lines.append(line("observed_at", observed, doubt))
    elif changed := _first(own, _CHANGED, _STAMPED):
        doubt = "this looks like the time of the last change. Use it only if every measurement moves it."
        lines.append(DraftLine("observed_at", changed.path, doubt=doubt, in_force=False))
    return lines


def _past_times(columns: list[ItemColumn], rows: int, now: float) -> list[ItemColumn]:
    return [
        column
        for column in sorted(columns, key=lambda column: len(column.names))
        if len(column.cells) * 2 > rows
        and not _NOT_A_READING.search(column.squashed)
        and is_time(column)
        and median_low(_epochs(column)) < now + 86_400  # a local time may be most of a day ahead
    ]


def _first(columns: list[ItemColumn], *patterns: re.Pattern[str]) -> ItemColumn | None:
    return next((each for pattern in patterns for each in columns if pattern.search(each.squashed)), None)


def _epochs(column: ItemColumn) -> list[float]:
    return readable(column.values, lambda value: to_time(value, UTC).timestamp())


def _spread_s(column: ItemColumn) -> float:
    epochs = _epochs(column)
    return max(epochs) - median_low(epochs)


def find_lifetime(around: list[ItemColumn], headers: Mapping[str, str], has_times: bool) -> Lifetime:
    """Twice the feed's own period, at which an SLA of freshness 0.5 accepts a value until the next."""
    for column in around:
        if column.squashed in ("ttl", "interval", "refreshinterval", "updateinterval"):
            for seconds in readable(column.values, to_number):
                if 1 <= seconds <= _LONGEST_HINT_S:
                    return Lifetime(_duration(2 * seconds), f"twice the feed's `{column.path}`")
    max_age = re.search(r"\bmax-age=(\d{1,9})", headers.get("cache-control", ""), re.ASCII | re.IGNORECASE)
    if max_age and 1 <= int(max_age[1]) <= _LONGEST_MAX_AGE_S:
        return Lifetime(_duration(2 * int(max_age[1])), "twice the reply's Cache-Control max-age")
    return Lifetime("10m" if has_times else "1m", "a guess, as the feed gives no hint", is_guess=True)


def _duration(seconds: float) -> str:
    whole = round(seconds)
    size, unit = next(each for each in ((3600, "h"), (60, "m"), (1, "s")) if whole % each[0] == 0)
    return f"{whole // size}{unit}"
