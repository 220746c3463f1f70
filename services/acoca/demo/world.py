"""The city's providers: what each replies at any time, and how long it takes. No I/O, and no state.

Costs, lifetimes and static attributes are the platform's business, and stand in `city.yaml`.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from acoca.demo import readings
from acoca.demo.motion import Journey
from acoca.demo.noise import Noise
from acoca.demo.readings import Document
from acoca.demo.streets import CYCLE_S, INNER_M, JUNCTIONS, RING_M, Lights, Spot, block

_CENTRE_BLOCK = block(-INNER_M, -INNER_M, INNER_M, INNER_M)
_CAR_SPEED_M_S = 14.0
_BIKE_SPEED_M_S = 7.0

# name: route, sampling interval in seconds
_CARS = {
    "car1": (_CENTRE_BLOCK, 30),
    "car2": (block(INNER_M, -INNER_M, RING_M, INNER_M), 10),
    "car3": (block(-RING_M, -INNER_M, -INNER_M, INNER_M), 5),
    "car4": (block(-INNER_M, INNER_M, INNER_M, RING_M), 60),
    "car5": (block(-INNER_M, -RING_M, INNER_M, -INNER_M), 10),
}
_BIKES = {
    "bike1": (_CENTRE_BLOCK, 5),
    "bike2": (_CENTRE_BLOCK[::-1], 10),
    "bike3": (block(-RING_M, -RING_M, -INNER_M, -INNER_M), 5),
}
# name: slots, usual price an hour, sampling interval in seconds
_CAR_PARKS = {"carpark1": (120, 4.0, 30), "carpark2": (300, 6.5, 60), "carpark3": (60, 3.0, 60)}
# name: capacity, busiest hour
_BUILDINGS = {"building1": (400, 14), "building2": (900, 18), "building3": (250, 11)}
_CHARGERS = {
    "charger1": Spot(60, 175),
    "charger2": Spot(66, 175),
    "charger3": Spot(175, -60),
    "charger4": Spot(175, -66),
    "charger5": Spot(-325, -250),
    "charger6": Spot(-325, -256),
}
_PERMIT_HOLDERS = ("CAR-101", "CAR-102", "CAR-104")
_PERMITS_PATH = "/permits/"


@dataclass(frozen=True, slots=True)
class CityReply:
    """What a provider sends back, `latency_s` after the request."""

    provider: str
    status: int
    document: Document
    latency_s: float


@dataclass(frozen=True, slots=True)
class CityEndpoint:
    """`provider` is its name in `city.yaml`. `latency_s` gives the least and the most."""

    provider: str
    path: str
    sampling_s: float
    latency_s: tuple[float, float]
    measure: Callable[[float], Document]
    status: int = 200

    def draw_latency_s(self, rng: random.Random) -> float:
        """Normal, as in the paper, and cut off three deviations either side."""
        least_s, max_s = self.latency_s
        return min(max_s, max(least_s, rng.gauss((least_s + max_s) / 2, (max_s - least_s) / 6)))


class City:
    """The paper's 21 providers, a list of chargers, and a permit register that is asked by registration."""

    def __init__(self, seed: int) -> None:
        self._noise = partial(Noise, seed)
        lights = {spot: Lights(CYCLE_S * self._noise(name).draw()) for name, spot in JUNCTIONS.items()}
        endpoints = (*self._vehicles(lights), *self._places(lights), *self._registers())
        self.endpoints: Mapping[str, CityEndpoint] = {endpoint.path: endpoint for endpoint in endpoints}

    def reply(self, path: str, time_s: float, rng: random.Random) -> CityReply | None:
        """The latest sample taken by `time_s`, or None if no provider serves `path`.

        `rng` decides only the latency.
        """
        endpoint = self.endpoints.get(_PERMITS_PATH if self._names_no_permit(path) else path)
        if endpoint is None:
            return None
        # Each provider samples on its own beat, or they would all change in the same instant.
        beat_s = int(endpoint.sampling_s * self._noise(endpoint.provider).draw("beat"))
        sampled_at = beat_s + (time_s - beat_s) // endpoint.sampling_s * endpoint.sampling_s
        document = endpoint.measure(sampled_at)
        return CityReply(endpoint.provider, endpoint.status, document, endpoint.draw_latency_s(rng))

    def _names_no_permit(self, path: str) -> bool:
        return path.startswith(_PERMITS_PATH) and path not in self.endpoints

    def _vehicles(self, lights: Mapping[Spot, Lights]) -> Iterator[CityEndpoint]:
        for name, (route, sampling_s) in _CARS.items():
            journey = Journey(route, _CAR_SPEED_M_S, lights, self._noise(name))
            yield CityEndpoint(name, f"/cars/{name}", sampling_s, (0.8, 1.0), partial(readings.car, journey))
        for name, (route, sampling_s) in _BIKES.items():
            journey = Journey(route, _BIKE_SPEED_M_S, lights, self._noise(name))
            yield CityEndpoint(
                name, f"/bikes/{name}", sampling_s, (0.8, 1.2), partial(readings.bike, journey)
            )

    def _places(self, lights: Mapping[Spot, Lights]) -> Iterator[CityEndpoint]:
        for name, (slots, price, sampling_s) in _CAR_PARKS.items():
            measure = partial(readings.car_park, self._noise(name), slots, price)
            yield CityEndpoint(name, f"/carparks/{name}", sampling_s, (0.8, 1.2), measure)
        for name, spot in JUNCTIONS.items():
            measure = partial(readings.junction, self._noise(name), lights[spot])
            yield CityEndpoint(name, f"/junctions/{name}", 0.5, (0.4, 0.9), measure)
        for name, (capacity, peak_hour) in _BUILDINGS.items():
            measure = partial(readings.head_count, self._noise(name), capacity, peak_hour)
            yield CityEndpoint(name, f"/buildings/{name}", 3600, (1.0, 1.6), measure)
        measure = partial(readings.weather, self._noise("weather"))
        yield CityEndpoint("weather", "/weather", 60, (0.6, 0.8), measure)
        measure = partial(readings.bike_park, self._noise("bikepark"), 40)
        yield CityEndpoint("bikepark", "/bikepark", 300, (0.8, 1.4), measure)
        measure = partial(readings.head_count, self._noise("park"), 150, 16)
        yield CityEndpoint("park", "/park", 1800, (0.7, 1.5), measure)

    def _registers(self) -> Iterator[CityEndpoint]:
        measure = partial(readings.chargers, self._noise("chargers"), _CHARGERS)
        yield CityEndpoint("chargers", "/chargers", 30, (0.3, 0.6), measure)
        register = partial(CityEndpoint, "permits", sampling_s=3600, latency_s=(0.2, 0.4))
        for registration in _PERMIT_HOLDERS:
            measure = partial(readings.permit, self._noise(registration))
            yield register(_PERMITS_PATH + registration, measure=measure)
        yield register(_PERMITS_PATH, measure=lambda _: {"error": "no such permit"}, status=404)
