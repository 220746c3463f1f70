"""NimbleCache's arithmetic, with known predictions in place of a network."""

import itertools
import random

import numpy as np
import pytest

from acoca.allocation.nimblecache.baselines import FwdNN
from acoca.allocation.nimblecache.mixture import Mixture, central_component
from acoca.allocation.nimblecache.samples import Features, QuotaRequest
from acoca.allocation.nimblecache.space import Option, fill, least_shortfall
from acoca.domain.errors import ConfigError


def requests(**needs):
    return {name: QuotaRequest(Features(1, 1, slots, 1, 1), 1.0) for name, slots in needs.items()}


class KnownMixture(Mixture):
    """The hit ratio rises evenly with the quota, and σ is a fifth of μ."""

    def likeliest_slots(self, requests):
        means = np.array([round(one.features.written_slots_per_s * one.hit_ratio, 6) for one in requests])
        return means, means / 5


class KnownFwdNN(FwdNN):
    def _shortfalls(self, request, quotas):
        return np.maximum(1 - quotas / request.features.written_slots_per_s, 0)


def test_the_central_component_is_neither_the_heaviest_nor_the_narrowest():
    weights, means, deviations = np.array([[[0.6, 0.39, 0.01]], [[500, 200, 90]], [[100, 10, 1]]])
    assert [one.tolist() for one in central_component(weights, means, deviations)] == [[200], [10]]


@pytest.mark.parametrize(
    ("capacity_blocks", "expected"),
    [(100, {"a": 10, "b": 20}), (24, {"a": 8, "b": 16}), (15, {"a": 10, "b": 5})],
    ids=["equation 6", "equation 7", "a lower hit ratio"],
)
def test_the_rule_follows_the_space(capacity_blocks, expected):
    assert KnownMixture().choose(requests(a=100, b=200), capacity_blocks, 10) == expected


def test_fwdnn_takes_the_least_shortfall_then_the_least_space():
    assert KnownFwdNN().choose(requests(a=95, b=200, c=10), 40, 10) == {"a": 10, "b": 20, "c": 1}
    assert KnownFwdNN().choose(requests(a=100, b=200, c=10), 15, 10) == {"a": 10, "b": 4, "c": 1}
    with pytest.raises(ConfigError, match="cannot search"):
        KnownFwdNN().choose(requests(a=1, b=1, c=1), 100_000, 1)


def test_fill_serves_tiers_in_order_and_the_modest_first():
    assert fill(100, {"a": 10}, {"a": 5, "b": 1000, "c": 20}) == {"a": 10, "b": 70, "c": 20}
    assert fill(100, {"a": 10, "b": 20}) == {"a": 10, "b": 20}


def test_least_shortfall_agrees_with_brute_force():
    rng = random.Random(1)
    for _ in range(100):
        option_lists = [{0: 1.0} | {rng.randint(1, 12): rng.random() for _ in range(4)} for _ in range(3)]
        capacity = rng.randint(0, 20)

        def cost(blocks, option_lists=option_lists):
            return sum(options[one] for options, one in zip(option_lists, blocks, strict=True))

        chosen = least_shortfall(
            capacity, [[Option(*one) for one in options.items()] for options in option_lists]
        )
        assert sum(chosen) <= capacity
        fitting = (one for one in itertools.product(*option_lists) if sum(one) <= capacity)
        assert cost(chosen) == pytest.approx(min(map(cost, fitting)))


def test_a_large_cache_is_searched_coarsely_but_never_overdrawn():
    options = [Option(0, 1.0), Option(499_999, 0.5), Option(500_001, 0.0)]
    assert 0 < sum(least_shortfall(1_000_000, [options, options])) <= 1_000_000
