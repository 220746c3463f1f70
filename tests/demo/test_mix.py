import random
import statistics
from collections import Counter
from itertools import islice, pairwise

import pytest

from acoca.demo.mix import arrivals


def take(count, rate_per_s, seed):
    return list(islice(arrivals(rate_per_s, random.Random(seed)), count))


def test_a_seed_fixes_the_traffic():
    assert take(50, 2.5, seed=1) == take(50, 2.5, seed=1) != take(50, 2.5, seed=2)


def test_arrivals_are_poisson_and_follow_the_weights():
    times, requests = zip(*take(8000, 2.5, seed=1), strict=True)
    gaps = [b - a for a, b in pairwise(times)]
    assert statistics.mean(gaps) == pytest.approx(0.4, rel=0.05)
    assert statistics.stdev(gaps) == pytest.approx(0.4, rel=0.05)
    assert Counter(each.query.name for each in requests)["places"] / 8000 == pytest.approx(0.246, abs=0.02)
    assert Counter(each.sla for each in requests)["safety"] / 8000 == pytest.approx(0.204, abs=0.02)


def test_a_rate_of_zero_gives_no_arrivals():
    assert take(1, 0, seed=1) == []
