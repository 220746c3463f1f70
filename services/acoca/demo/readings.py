"""The readings of each kind of provider at an instant. The shapes differ, as those of real APIs do."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from acoca.demo.motion import Journey
from acoca.demo.noise import DAY_S, Noise, daily, local_day
from acoca.demo.streets import Lights, Spot

Document = dict[str, Any]

_KM_H_PER_M_S = 3.6
_CHARGING_SESSION_S = 1200


def car(journey: Journey, time_s: float) -> Document:
    fix = journey.fix(time_s)
    return {
        "position": {"lat": fix.spot.lat, "lon": fix.spot.lon},
        "speedKmh": round(fix.speed_m_s * _KM_H_PER_M_S, 1),
        "recordedAt": _rfc3339(time_s),
    }


def bike(journey: Journey, time_s: float) -> Document:
    fix = journey.fix(time_s)
    speed_km_h = round(fix.speed_m_s * _KM_H_PER_M_S, 1)
    return _feature(fix.spot, {"speed": speed_km_h, "bearing": round(fix.heading_deg), "ts": int(time_s)})


def car_park(noise: Noise, slots: int, usual_price: float, time_s: float) -> Document:
    occupied = _crowd(noise, slots, 13, time_s)
    price = usual_price + 0.5 * (int(3 * noise.draw("price", local_day(time_s))) - 1)
    return {
        "data": {"spaces": {"total": slots, "free": slots - occupied}, "tariff": {"hourly": price}},
        "updated": _rfc3339(time_s),
    }


def bike_park(noise: Noise, slots: int, time_s: float) -> Document:
    return {"num_docks_available": slots - _crowd(noise, slots, 11, time_s), "last_reported": int(time_s)}


def weather(noise: Noise, time_s: float) -> Document:
    warmth, front = daily(time_s, 15), noise.drift("front", time_s, DAY_S)
    breeze = 14 + 8 * noise.drift("wind", time_s, 3 * 3600) + 4 * noise.drift("gust", time_s, 120)
    return {
        "current": {
            "time": _rfc3339(time_s),
            "temp_c": round(12 + 10 * warmth + 4 * front + 0.6 * noise.drift("cloud", time_s, 900), 1),
            "humidity_pct": round(78 - 30 * warmth - 10 * front + 4 * noise.drift("damp", time_s, 1800)),
            "wind_kph": round(breeze, 1),
        }
    }


def junction(noise: Noise, lights: Lights, time_s: float) -> Document:
    return {
        "crowdedness": round(_crowdedness(noise, time_s), 2),
        "signals": {
            "north_south": lights.colour(time_s, north_south=True),
            "east_west": lights.colour(time_s, north_south=False),
        },
        "timestamp_ms": int(time_s * 1000),
    }


def air(noise: Noise, spot: Spot, time_s: float) -> Document:
    """`noise` is that of the junction, whose traffic it follows."""
    no2 = 12 + 45 * _crowdedness(noise, time_s) + 3 * noise.drift("fumes", time_s, 10)
    return {"location": {"lat": spot.lat, "lon": spot.lon}, "no2": round(no2, 1), "at": _rfc3339(time_s)}


def head_count(noise: Noise, capacity: int, peak_hour: float, time_s: float) -> Document:
    return {"people": _crowd(noise, capacity, peak_hour, time_s), "counted_at": _rfc3339(time_s)}


def chargers(noise: Noise, spots: Mapping[str, Spot], time_s: float) -> Document:
    features = []
    for index, (name, spot) in enumerate(spots.items()):
        session = int(time_s / _CHARGING_SESSION_S + noise.draw("stagger", name))
        in_use = noise.draw("in use", name, session) < 0.45
        features.append({"id": name, **_feature(spot, {"kw": 50 if index % 2 else 22, "free": not in_use})})
    return {"type": "FeatureCollection", "features": features}


def permit(noise: Noise, time_s: float) -> Document:
    term_s = 30 * DAY_S
    expires_s = time_s + term_s - (time_s - DAY_S * int(30 * noise.draw("issued"))) % term_s
    return {"zone": "ABC"[int(3 * noise.draw("zone"))], "expires": _rfc3339(expires_s)}


def _crowdedness(noise: Noise, time_s: float) -> float:
    rush = max(daily(time_s, 8.5), daily(time_s, 17.5)) ** 8
    return 0.3 + 0.4 * rush + 0.25 * noise.drift("traffic", time_s, 45)


def _crowd(noise: Noise, capacity: int, peak_hour: float, time_s: float) -> int:
    """Places taken: the day's tide, a swell over a quarter of an hour, and single comings and goings."""
    share = 0.15 + 0.72 * daily(time_s, peak_hour)
    share += 0.12 * noise.drift("swell", time_s, 900) + 0.03 * noise.drift("ripple", time_s, 90)
    return min(capacity, round(capacity * share))


def _feature(spot: Spot, properties: Document) -> Document:
    geometry = {"type": "Point", "coordinates": [spot.lon, spot.lat]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _rfc3339(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
