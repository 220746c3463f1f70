"""The street grid and its traffic lights.

Two streets run each way, 150 m either side of the centre, inside a ring road 350 m out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

INNER_M = 150
RING_M = 350
CYCLE_S = 60

_CENTRE_LAT, _CENTRE_LON = -37.848, 145.115
_METRES_PER_DEGREE = 111_195
_GREEN_S = 26
_AMBER_S = 4


class Spot(NamedTuple):
    """A place, measured from the centre of the city."""

    east_m: float
    north_m: float

    @property
    def lat(self) -> float:
        return round(_CENTRE_LAT + self.north_m / _METRES_PER_DEGREE, 6)

    @property
    def lon(self) -> float:
        metres_per_degree = _METRES_PER_DEGREE * math.cos(math.radians(_CENTRE_LAT))
        return round(_CENTRE_LON + self.east_m / metres_per_degree, 6)


JUNCTIONS = {
    "junction1": Spot(-INNER_M, INNER_M),
    "junction2": Spot(INNER_M, INNER_M),
    "junction3": Spot(INNER_M, -INNER_M),
    "junction4": Spot(-INNER_M, -INNER_M),
}


def block(west_m: float, south_m: float, east_m: float, north_m: float) -> tuple[Spot, ...]:
    """The corners of a block, clockwise from the north-west."""
    return Spot(west_m, north_m), Spot(east_m, north_m), Spot(east_m, south_m), Spot(west_m, south_m)


@dataclass(frozen=True, slots=True)
class Lights:
    """North-south traffic has the first half of each cycle, and east-west traffic the second."""

    offset_s: float

    def colour(self, time_s: float, *, north_south: bool) -> Literal["green", "amber", "red"]:
        phase_s = self._phase_s(time_s, north_south)
        if phase_s < _GREEN_S:
            return "green"
        return "amber" if phase_s < _GREEN_S + _AMBER_S else "red"

    def wait_s(self, time_s: float, *, north_south: bool) -> float:
        """How long until green; 0 while it shows."""
        phase_s = self._phase_s(time_s, north_south)
        return 0.0 if phase_s < _GREEN_S else CYCLE_S - phase_s

    def _phase_s(self, time_s: float, north_south: bool) -> float:
        return (time_s - self.offset_s + (0 if north_south else CYCLE_S / 2)) % CYCLE_S
