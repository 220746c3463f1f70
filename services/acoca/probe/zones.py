"""Inference of the time zone of times that have no offset."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from importlib.resources import files
from operator import gt
from zoneinfo import ZoneInfo

from acoca.domain.geo import Point, as_point, distance_m
from acoca.domain.scalars import to_number
from acoca.domain.times import to_time
from acoca.probe.columns import ItemColumn, readable
from acoca.probe.entry import DraftLine
from acoca.probe.points import find_points
from acoca.probe.times import may_date_readings
from acoca.probe.type_inference import is_time, lacks_offset

_ZONE_NAMES = ("timezone", "tz", "tzid", "timezonename", "localtimezone", "zeitzone")
_RECENT_S = 1200
_SKEW_S = 60
_MOST_TO_A_CITY_M = 400_000
_MARGIN_M = 100_000
_MOST_PLACES = 20
_FIXED = "a fixed offset is wrong after a clock change; name the zone."


def find_timezone(
    columns: list[ItemColumn], around: list[ItemColumn], given: str | None, now: float
) -> DraftLine | None:
    """None if no time needs one. `now` is when the provider sent the reply."""
    if given:
        return DraftLine("timezone", given)
    everything = [*around, *columns]
    local = [column for column in everything if is_time(column) and lacks_offset(column)]
    if not local:
        return None
    offset = _by_other_time(everything, local)
    utc = None if offset else _by_same_instant(everything, local)
    stated = _stated(everything)
    if stated and not _is_ahead(local, ZoneInfo(str(stated.value)), now):
        return utc or stated
    placed = _by_place(everything, local, now)
    if line := utc or (placed if placed and placed.in_force else offset or placed):
        return line
    doubt = "some times have no offset, and stay text. Probe again with --timezone, such as Europe/Berlin."
    return DraftLine("timezone", "UTC", doubt=doubt, in_force=False)


def _stated(columns: list[ItemColumn]) -> DraftLine | None:
    for column in columns:
        names = {value for value in column.values if isinstance(value, str)}
        if column.squashed in _ZONE_NAMES and len(names) == 1 and _is_zone(name := names.pop()):
            doubt = _FIXED if name in ("EST", "MST") else ""
            return DraftLine("timezone", name, f"From `{column.path}`.", doubt)
    for column in columns:
        offsets_s = readable(column.values, to_number) if column.squashed == "utcoffsetseconds" else []
        if offsets_s and (line := _fixed(offsets_s[0], column)):
            return line
    return None


def _fixed(offset_s: float, source: ItemColumn) -> DraftLine | None:
    if offset_s % 3600 == 0 and _is_zone(name := f"Etc/GMT{-int(offset_s) // 3600:+}"):
        return DraftLine("timezone", name, f"From `{source.path}`.", _FIXED)
    return None


def _by_other_time(columns: list[ItemColumn], local: list[ItemColumn]) -> DraftLine | None:
    """The offset of a time that shows nearly the same clock. `Z` says nothing of where a feed is."""
    for column in columns:
        for stated in readable(column.values[:1], lambda value: datetime.fromisoformat(str(value))):
            offset, clock = stated.utcoffset(), stated.replace(tzinfo=UTC).timestamp()
            if offset and any(abs(_newest(each, UTC) - clock) <= _RECENT_S for each in local):
                return _fixed(offset.total_seconds(), column)
    return None


def _by_same_instant(columns: list[ItemColumn], local: list[ItemColumn]) -> DraftLine | None:
    """UTC, if in it every local time repeats one that needs no zone."""
    known = {_newest(each, UTC) for each in columns if is_time(each) and not lacks_offset(each)}
    if all(_newest(each, UTC) in known for each in local):
        return DraftLine("timezone", "UTC", "In it, the times with no offset equal others in the reply.")
    return None


def _by_place(columns: list[ItemColumn], local: list[ItemColumn], now: float) -> DraftLine | None:
    """A zone near the entities, or UTC, which many feeds write without saying so.

    Only the clock that is furthest ahead is put in force. In any other, a reading that is hours old
    could look new, so that it looks recent proves nothing.
    """
    found = [place for point in find_points(columns)[:1] for place in point.places.values()]
    places = list(filter(None, map(as_point, found[:: len(found) // _MOST_PLACES + 1])))
    nearby = [list(_zones_near(place)) for place in places]
    if not nearby:
        return None
    zones = list(dict.fromkeys(zone for each in nearby for _, zone in each))
    clocks = {zone: _offsets(zone, now) for zone in (*zones, ZoneInfo("UTC"))}
    is_close = all(each[0][0] <= _MOST_TO_A_CITY_M for each in nearby)
    readings = list(filter(may_date_readings, local))
    recent = [zone for zone in clocks if any(_is_recent(each, zone, now) for each in readings)]
    if not recent and not (is_close and len({clocks[zone] for zone in zones}) == 1):
        return None
    zone = (recent or zones)[0]
    why = "this makes the newest time recent" if recent else "this is the clock at the coordinates"
    ahead = [other for other in clocks if any(map(gt, clocks[other], clocks[zone]))]
    if ahead:
        doubt = f"{why}, but the feed may write {ahead[0].key} and be older. Probe again with --timezone."
        return DraftLine("timezone", zone.key, doubt=doubt, in_force=False)
    if recent:
        return DraftLine("timezone", zone.key, "From the coordinates. In it, the newest time is recent.")
    return DraftLine("timezone", zone.key, doubt=f"{why}. Change it if the feed writes UTC.")


def _is_ahead(local: list[ItemColumn], zone: tzinfo, now: float) -> bool:
    """Whether a reading that is recent in UTC would lie in the future."""
    return any(
        _is_recent(each, UTC, now) and _newest(each, zone) > now + _RECENT_S
        for each in filter(may_date_readings, local)
    )


def _zones_near(place: Point) -> Iterator[tuple[float, ZoneInfo]]:
    """Nearest first. The tz database has a city for each zone and no borders, hence the wide reach."""
    cities = sorted((distance_m(place, city), name) for city, name in _cities())
    for away_m, name in cities:
        if away_m <= 2 * cities[0][0] + _MARGIN_M:
            yield away_m, ZoneInfo(name)


@cache
def _cities() -> list[tuple[Point, str]]:
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    cities = []
    for lat, lat_min, lon, lon_min, name in re.findall(
        r"^\w\w\t([+-]\d\d)(\d\d)\d*([+-]\d{3})(\d\d)\d*\t(\S+)", table, re.MULTILINE
    ):
        if city := as_point({"lat": _degrees(lat, lat_min), "lon": _degrees(lon, lon_min)}):
            cities.append((city, name))
    return cities


def _degrees(whole: str, minutes: str) -> float:
    return int(whole) + int(whole[0] + minutes) / 60


def _offsets(zone: ZoneInfo, now: float) -> tuple[timedelta, ...]:
    """Through the coming year."""
    moments = (datetime.fromtimestamp(now + days * 86_400, zone) for days in range(0, 365, 7))
    return tuple(each.utcoffset() or timedelta() for each in moments)


def _is_recent(column: ItemColumn, zone: tzinfo, now: float) -> bool:
    return -_SKEW_S <= now - _newest(column, zone) <= _RECENT_S


def _newest(column: ItemColumn, zone: tzinfo) -> float:
    return float(max(readable(column.values, lambda value: to_time(value, zone).timestamp())))


def _is_zone(name: str) -> bool:
    try:
        return bool(re.fullmatch(r"[\w/+-]{1,64}", name, re.ASCII) and ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False
