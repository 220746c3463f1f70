"""Detection of the readings' timestamps, and inference of their lifetime."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC
from statistics import median_low

from acoca.domain.scalars import to_number
from acoca.domain.times import to_time
from acoca.probe.columns import ItemColumn, readable
from acoca.probe.entry import DraftLine
from acoca.probe.quoting import words
from acoca.probe.type_inference import is_time, kind_of, lacks_offset

_NOT_A_READING = re.compile(
    r"creat|expir|start|end$|until|till|next|(?<!values)from|valid|open|clos|install|sun|moon|sched|due"
    r"|forecast|predict|expect|estimat|arriv|depart|regist|begin|first|erstell|prognos|previs|debug"
    r"|plan|aimed|peak|yesterday|static|^eta$"
)
_MEASURED = re.compile(
    r"observ|measur|sampl|reading|phenomenon|recorded|^obs|origintime|^datatime|valuesfrom|captur|collected"
    r"|^mess|gemessen|mesure|medici|misura|meting|rilev|pomiar|^acq"
)
_STAMPED = re.compile(
    r"^(data|info|status|current|utc|local|gps|position|fix|last)?"
    r"(time|stamp|tmstmp|date|ts|tst|dt|t|pub|published|publication|instant|asof|zeit|punkt|stempel|datum|stand"
    r"|tijd|stip|fecha|hora|heure|horodat(ag)?e|dataora|tid|spunkt|aika|czas){1,3}(utc|local|iso|epoch|unix|ms|at)?$"
)
_UPDATED = re.compile(
    r"upda?t|last(seen|report|contact|heard|comm)|aktuali|actuali|atuali|aggiorna|bijgewerkt|maj$|miseajour"
    r"|o?ppdater|opdater"
)
_CHANGED = re.compile(r"modif|chang|edit|report|updat|nderung")
_PUBLISHED = re.compile(r"generat|publi|issued")
_EARLIER = re.compile(r"prev|first|yesterday|histor|record|m(in|ax)\b")
_AGE = re.compile(
    r"(sec(ond)?s?|min(ute)?s?|ms|time)(since|ago|old)\w*|\w*(sec(ond)?s?|min(ute)?s?)(ago|old)|seen(pos)?"
    r"|(data|reading|report|position|fix|gps)?age(in)?(s|ms|sec(ond)?s?|min(ute)?s?)?"
)
_SPELLINGS = {"s", "v", "iso", "utc", "local", "epoch", "unix", "seconds", "date", "instant"}
_TOGETHER_S = 3600
_SKEW_S = 900
_MOST_AHEAD_LOCALLY_S = 86_400
_LONGEST_HINT_S = 86_400
_LONGEST_MAX_AGE_S = 3600  # beyond this, it is a web server's default for files

_NEEDS_ZONE = (
    "its times have no offset. Until `timezone` is set they cannot be read, and answers carry a warning."
)


@dataclass(frozen=True, slots=True)
class Lifetime:
    """The inferred lifetime of the attributes that change."""

    duration: str
    why: str
    is_guess: bool = False


def find_times(
    columns: list[ItemColumn], rows: int, around: list[ItemColumn], has_zone: bool, now: float
) -> tuple[list[DraftLine], list[str]]:
    """The lines, and the paths of the times passed over. `around` is what the document says once."""
    lines: list[DraftLine] = []

    def add(key: str, column: ItemColumn, doubt: str = "", in_force: bool = True) -> None:
        if in_force and lacks_offset(column) and not has_zone:
            doubt = _NEEDS_ZONE
        lines.append(DraftLine(key, column.path, doubt=doubt or column.doubt, in_force=in_force))

    own = _past_times(columns, rows, now)
    together = [column for column in own if _spread_s(column) <= _TOGETHER_S]
    # Times of update that lie far apart are usually a database's own.
    updated = _first(together, _UPDATED) or _first([each for each in own if "last" in _name(each)], _UPDATED)
    if observed := _first(own, _MEASURED) or (None if updated else _first(own, _STAMPED)):
        add("observed_at", _oldest(observed, own))
    elif updated:
        doubt = "if this moves only when a value changes, remove it: steady items would be reported stale."
        add("observed_at", _oldest(updated, own), doubt)
    elif changed := _first(own, _CHANGED, _UPDATED):
        doubt = "this looks like the time of the last change. Use it only if every measurement moves it."
        add("observed_at", changed, doubt, in_force=False)
    elif together:
        add("observed_at", together[0], "its name does not say that this is when the values were measured.")
    if not any(line.in_force for line in lines) and (age := next(filter(_is_age, columns), None)):
        doubt = (
            f"`{age.path}` looks like a reading's age, which cannot date it. Values may be that much older "
            "than answers say, so limit it in queries."
        )
        add("observed_at", age, doubt, in_force=False)
    published = _first(_past_times(around, 1, now), _MEASURED, _UPDATED, _PUBLISHED, _STAMPED, _CHANGED)
    # The document's time may be only that of the call, so even a time that few items have is better.
    if not lines and (some := _past_times(columns, 0, now)):
        doubt = "this is the items' newest time. Use it only if it says when their values were measured."
        add("observed_at", max(some, key=lambda each: max(_epochs(each))), doubt, published is not None)
    if published:
        # An attribute has its own `format`, but `time_format` also applies to each that has none.
        if published.time_format and any(is_time(each) and not each.time_format for each in columns):
            add("published_at", published, "this needs a `time_format`, unlike the other times.", False)
        else:
            add("published_at", published)
            lines += [DraftLine("time_format", published.time_format)] if published.time_format else []
    used = {part for line in lines for part in (line.value, *re.split(r"[\[\](), ]+", str(line.value)))}
    return lines, [each.path for each in (*columns, *around) if each.path not in used and _may_be_time(each)]


def _is_age(column: ItemColumn) -> bool:
    return bool(_AGE.fullmatch(column.squashed)) and kind_of(column).type in ("number", "integer")


def _oldest(column: ItemColumn, times: list[ItemColumn]) -> ItemColumn:
    """An entity with `weather.ts` and `pollution.ts` is as old as the older of them."""

    def kind(each: ItemColumn) -> tuple[object, ...]:
        return each.keys[:-2], each.keys[-1], len(each.keys), type(each.values[0]), each.time_format

    alike = [each for each in times if kind(each) == kind(column) and not _EARLIER.search(each.path.lower())]
    if len(alike) < 2 or column.time_format:
        return column
    doubt = "an entity's parts have times of their own, so the oldest dates them all."
    return replace(column, expression=f"min([{', '.join(each.path for each in alike)}][?@])", doubt=doubt)


def _may_be_time(column: ItemColumn) -> bool:
    """A time, or what is named like a reading's and cannot be read as one."""
    texts = [each for each in column.values if isinstance(each, str)]
    is_named_so = any(each.search(_name(column)) for each in (_STAMPED, _UPDATED))
    if _MEASURED.search(_name(column)) and any(re.search(r"\d[-/:]\d\d", each) for each in texts):
        return True
    return is_time(column) or (is_named_so and any(re.search(r"\d\d", each) for each in texts))


def _name(column: ItemColumn) -> str:
    """`time.iso` and `updated.utc` are named by what holds them."""
    is_spelling = column.squashed in _SPELLINGS and len(column.names) > 1
    return "".join(words(column.names[-2])) if is_spelling else column.squashed


def may_date_readings(column: ItemColumn) -> bool:
    """Not so for a time that is named as a plan, a forecast or a creation."""
    is_in_forecast = re.search("forecast|predict|debug", column.path.lower())
    return not is_in_forecast and not _NOT_A_READING.search(_name(column))


def _past_times(columns: list[ItemColumn], rows: int, now: float) -> list[ItemColumn]:
    """The outermost first, and of those the ones that state their offset."""
    times = [
        column
        for column in columns
        if len(column.cells) * 2 > rows
        and may_date_readings(column)
        and is_time(column)
        and median_low(_epochs(column)) < now + (_MOST_AHEAD_LOCALLY_S if lacks_offset(column) else _SKEW_S)
    ]
    return sorted(times, key=lambda it: (len(it.names), lacks_offset(it), not isinstance(it.values[0], str)))


def _first(columns: list[ItemColumn], *patterns: re.Pattern[str]) -> ItemColumn | None:
    return next((each for pattern in patterns for each in columns if pattern.search(_name(each))), None)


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
