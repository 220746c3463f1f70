"""Cars and bikes: laps of a block, halting at each corner and waiting there for green."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from acoca.demo.noise import Noise
from acoca.demo.streets import CYCLE_S, Lights, Spot

_ACCELERATION_M_S2 = 1.5


class Fix(NamedTuple):
    """`heading_deg` is clockwise from north."""

    spot: Spot
    speed_m_s: float
    heading_deg: float


class _Leg(NamedTuple):
    """From rest to rest: speed up, cruise, brake. It must be long enough to reach `cruise_m_s`."""

    start: Spot
    end: Spot
    cruise_m_s: float

    @property
    def duration_s(self) -> float:
        return math.dist(self.start, self.end) / self.cruise_m_s + self.cruise_m_s / _ACCELERATION_M_S2

    def fix(self, elapsed_s: float) -> Fix:
        east_m, north_m = self.end.east_m - self.start.east_m, self.end.north_m - self.start.north_m
        length_m = math.hypot(east_m, north_m)
        left_s = max(0.0, self.duration_s - elapsed_s)
        speed_m_s = min(self.cruise_m_s, _ACCELERATION_M_S2 * min(elapsed_s, left_s))
        ramp_m = speed_m_s**2 / (2 * _ACCELERATION_M_S2)
        if elapsed_s < left_s:
            covered_m = speed_m_s * elapsed_s - ramp_m
        else:
            covered_m = length_m - (speed_m_s * left_s - ramp_m)
        share = covered_m / length_m
        spot = Spot(self.start.east_m + share * east_m, self.start.north_m + share * north_m)
        return Fix(spot, speed_m_s, math.degrees(math.atan2(east_m, north_m)) % 360)


class Journey:
    """A few laps, each at its own pace, repeated for ever.

    The whole lasts a number of light cycles exactly, so every repeat meets the same lights. That is what
    lets any instant be looked up, with no need to drive there.
    """

    _LAPS = 5

    def __init__(
        self, corners: Sequence[Spot], top_speed_m_s: float, lights: Mapping[Spot, Lights], noise: Noise
    ) -> None:
        self._legs: list[_Leg] = []
        self._departures_s: list[float] = []
        stops = [*corners] * self._LAPS
        time_s = noise.draw("start") * self._LAPS * CYCLE_S
        for index, start in enumerate(stops):
            if start in lights:
                time_s += lights[start].wait_s(time_s, north_south=stops[index - 1].east_m == start.east_m)
            cruise_m_s = top_speed_m_s * (0.7 + 0.3 * noise.draw("pace", index))
            leg = _Leg(start, stops[(index + 1) % len(stops)], cruise_m_s)
            self._legs.append(leg)
            self._departures_s.append(time_s)
            time_s += leg.duration_s + 1 + 3 * noise.draw("halt", index)
        self._period_s = CYCLE_S * math.ceil((time_s - self._departures_s[0]) / CYCLE_S)

    def fix(self, time_s: float) -> Fix:
        first_s = self._departures_s[0]
        time_s = first_s + (time_s - first_s) % self._period_s
        index = bisect_right(self._departures_s, time_s) - 1
        return self._legs[index].fix(time_s - self._departures_s[index])
