import itertools
import math
import random
import statistics

import pytest

from acoca.demo.motion import Journey
from acoca.demo.noise import DAY_S, Noise
from acoca.demo.streets import JUNCTIONS, Lights, block
from acoca.demo.world import City

START = 1_800_000_000.0
CITY = City(1)
LIGHTS = {spot: Lights(13.0 * index) for index, spot in enumerate(JUNCTIONS.values())}


def read(path, time_s, city=CITY):
    return city.reply(path, time_s, random.Random(0)).document


def test_a_seed_fixes_every_reply_whatever_was_asked_before():
    times = [START + 1e9, 0, START, 12.5]
    asked = list(itertools.product(CITY.endpoints, times))
    first = [read(*each) for each in asked]
    again, other = City(1), City(2)
    assert [read(*each, again) for each in reversed(asked)] == first[::-1]
    assert read("/weather", START, other) != read("/weather", START)


@pytest.mark.parametrize("path", ["/cars/car1", "/bikes/bike2", "/carparks/carpark1", "/weather", "/park"])
def test_a_reply_changes_once_each_sampling_interval(path):
    step_s = CITY.endpoints[path].sampling_s / 10
    replies = [read(path, START + step * step_s) for step in range(51)]
    assert sum(a != b for a, b in itertools.pairwise(replies)) == 5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("route", [block(-150, -150, 150, 150)[::-1], block(150, -150, 350, 150)])
def test_a_vehicle_keeps_to_its_streets_its_speedometer_and_the_lights(seed, route):
    journey, step_s = Journey(route, 14, LIGHTS, Noise(seed, "car")), 0.25
    times = [START + step * step_s for step in range(6400)]  # more than one whole repeat
    fixes = [journey.fix(time_s) for time_s in times]
    departures = 0
    for time_s, (a, b) in zip(times, itertools.pairwise(fixes), strict=False):
        assert any(min(abs(a.spot.east_m - x), abs(a.spot.north_m - y)) < 1e-6 for x, y in route)
        moved_m, heading = (a.speed_m_s + b.speed_m_s) / 2 * step_s, math.radians(b.heading_deg)
        expected = (a.spot.east_m + moved_m * math.sin(heading), a.spot.north_m + moved_m * math.cos(heading))
        assert math.dist(b.spot, expected) < 0.05
        if a.speed_m_s == 0 < b.speed_m_s and a.spot in LIGHTS:
            departures += 1
            north_south = b.heading_deg in (90, 270)  # it came from the cross street
            assert "green" in {
                LIGHTS[a.spot].colour(at_s, north_south=north_south) for at_s in (time_s, time_s + step_s)
            }
    assert departures > 10
    assert 10 < max(fix.speed_m_s for fix in fixes) <= 14


def test_lights_cycle_and_never_let_both_streets_go():
    signals = [read("/junctions/junction1", START + second)["signals"] for second in range(60)]
    assert {each["north_south"] for each in signals} == {"green", "amber", "red"}
    assert all(list(each.values()).count("red") == 1 for each in signals)


def test_a_car_park_fills_and_empties_gradually():
    spaces = [read("/carparks/carpark1", START + at)["data"]["spaces"] for at in range(0, DAY_S, 60)]
    free = [each["free"] / each["total"] for each in spaces]
    assert 0 <= min(free) < 0.15
    assert 0.75 < max(free) <= 1
    assert max(abs(a - b) for a, b in itertools.pairwise(free)) < 0.1


def test_the_temperature_drifts():
    degrees = [read("/weather", START + at)["current"]["temp_c"] for at in range(0, DAY_S, 120)]
    assert 5 < max(degrees) - min(degrees) < 20
    assert max(abs(a - b) for a, b in itertools.pairwise(degrees)) < 0.5


def test_latency_is_spread_within_its_range():
    rng = random.Random(1)
    latencies = [CITY.endpoints["/bikepark"].draw_latency_s(rng) for _ in range(2000)]
    assert 0.8 <= min(latencies) < max(latencies) <= 1.4
    assert statistics.mean(latencies) == pytest.approx(1.1, abs=0.01)
    assert statistics.stdev(latencies) == pytest.approx(0.1, abs=0.01)


def test_a_missing_permit_is_the_registers_404_and_an_unknown_path_is_nobodys():
    rng = random.Random(0)
    missing = CITY.reply("/permits/CAR-103", START, rng)
    assert (missing.provider, missing.status) == ("permits", 404)
    assert CITY.reply("/cars/car9", START, rng) is None
