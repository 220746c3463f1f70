"""The city's query mix: queries, SLAs and arrival times. The weights follow the paper's prototype."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class MixQuery:
    """`name` is shared by the queries that differ only in `params`, so that reports can group them."""

    name: str
    weight: int
    text: str
    params: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class CityRequest:
    query: MixQuery
    sla: str

    @property
    def body(self) -> dict[str, object]:
        """The JSON to post to `/v1/query`."""
        return {"query": self.query.text, "params": dict(self.query.params), "sla": self.sla}


_PLACE = "pull (place.name, place.location) define entity place is from Building"
_CAR = "pull (car.location, car.speed) define entity car is from Car where car.registration = $registration"
_MOVING_CARS = "pull (car.location, car.speed) define entity car is from Car where car.speed > 0"
_BIKE = (
    "pull (bike.location, bike.speed, bike.heading) "
    "define entity bike is from Bike where bike.registration = $registration"
)
_WEATHER = "pull (sky.temperature, sky.humidity) define entity sky is from Weather"
_PARKING_AND_WEATHER = (
    "pull (park.address, park.availability, sky.temperature, sky.humidity) "
    "define entity sky is from Weather, entity park is from CarPark where park.availability > 0"
)
_PARKING = (
    "pull (park.address, park.availability, park.price) "
    "define entity park is from CarPark where park.availability > 0"
)
_BIKE_PARKING = "pull (rack.location, rack.availability) define entity rack is from BikePark"

QUERIES = (
    MixQuery("places", 362, _PLACE),  # static attributes only: no provider is called
    *(MixQuery("car", 19, _CAR, {"registration": f"CAR-{number}"}) for number in range(101, 106)),
    MixQuery("moving-cars", 106, _MOVING_CARS),
    MixQuery("bike", 80, _BIKE, {"registration": "BIKE-201"}),
    MixQuery("bike", 92, _BIKE, {"registration": "BIKE-202"}),
    MixQuery("bike", 81, _BIKE, {"registration": "BIKE-203"}),
    MixQuery("weather", 162, _WEATHER),
    MixQuery("parking-and-weather", 185, _PARKING_AND_WEATHER),
    MixQuery("parking", 235, _PARKING),
    MixQuery("bike-parking", 72, _BIKE_PARKING),
)

DEMO_QUERIES = tuple(query for query in QUERIES if query.name not in ("car", "moving-cars", "bike"))
"""Without the vehicles, whose positions expire faster than their providers reply under the strict SLAs."""

SLA_WEIGHTS: Mapping[str, int] = {
    "standard": 105,
    "basic": 115,
    "commuter": 105,
    "fleet": 180,
    "courier": 117,
    "navigation": 317,
    "premium": 231,
    "safety": 299,
}


def draw_request(rng: random.Random, queries: Sequence[MixQuery] = QUERIES) -> CityRequest:
    """A query and an SLA, each by its weight, independently."""
    [query] = rng.choices(queries, [query.weight for query in queries])
    [sla] = rng.choices(list(SLA_WEIGHTS), list(SLA_WEIGHTS.values()))
    return CityRequest(query, sla)


def arrivals(
    rate_per_s: float, rng: random.Random, queries: Sequence[MixQuery] = QUERIES
) -> Iterator[tuple[float, CityRequest]]:
    """Poisson arrivals without end, each with its seconds since the start. A rate of 0 gives none."""
    at_s = 0.0
    while rate_per_s > 0:
        at_s += rng.expovariate(rate_per_s)
        yield at_s, draw_request(rng, queries)
