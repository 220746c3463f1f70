"""One model for several edge nodes, and its checkpoint."""

import random
from pathlib import Path

import numpy as np
import pytest

from acoca.allocation.allocator import AllocationPeriod, CacheModel, ServiceDemand
from acoca.allocation.nimblecache.allocator import FIRST_TRAINING_PERIODS, MAX_SAMPLES, NimbleCache
from acoca.allocation.nimblecache.federated import NODES_A_ROUND, run_round
from acoca.allocation.nimblecache.samples import Features, QuotaRequest
from acoca.allocation.nimblecache.scheme import Scale
from acoca.operations.partitions.checkpoint import AllocatorCheckpoint

SITES = {"north": {"a": 100}, "south": {"a": 400, "b": 200}, "idle": {}}
"""The entities of each service, which are read evenly."""
SPECIMEN = Path(__file__).parents[2] / "compatibility/nimblecache-format-1.npz"


async def run(allocator, periods, sites=SITES):
    quotas = {site: dict.fromkeys(entities, 500) for site, entities in sites.items()}
    for _ in range(periods):
        quotas = await allocator.allocate_sites(
            {site: period(entities, quotas[site]) for site, entities in sites.items()}
        )
        assert all(sum(each.values()) <= 1_000 for each in quotas.values())
    return quotas


def period(entities, quotas):
    services = {}
    for name, count in entities.items():
        held = min(count, quotas[name])
        services[name] = ServiceDemand(
            0.9, None, quotas[name], held, 10 * count, 10 * held, written_slots=count
        )
    return AllocationPeriod(0, 10, 1_000, services)


def predicted(allocator, count):
    request = QuotaRequest(Features(count, 0, count / 10, 0, 0), 0.9)
    return allocator.scheme.choose({"new": request}, 1_000, 1)["new"]


class Recording:
    trained = False

    def __init__(self):
        self.trainings = []

    async def train(self, samples, seed):
        self.trainings.append(len(samples))

    async def train_federated(self, by_node, seed):
        self.trainings.append([len(samples) for samples in by_node])


@pytest.mark.parametrize(("federated", "trained_on"), [(False, 96), (True, [32, 64])])
async def test_each_site_is_divided_by_its_own_traffic_and_all_train_together(federated, trained_on):
    allocator = NimbleCache(CacheModel(), random.Random(1), Recording(), federated=federated)
    quotas = await run(allocator, FIRST_TRAINING_PERIODS)
    assert allocator.scheme.trainings == [trained_on]
    assert quotas["north"]["a"] < 200 < quotas["south"]["a"] and quotas["idle"] == {}


async def test_the_nodes_share_the_bound_on_samples():
    allocator = NimbleCache(CacheModel(), random.Random(1), Recording())
    await run(allocator, 12, {site: {str(number): 1 for number in range(200)} for site in "ab"})
    assert len(allocator.samples) == MAX_SAMPLES


def test_the_common_scale_is_that_of_the_pooled_samples():
    parts = [np.random.default_rng(size).normal(size, 2, (size, 3)) for size in (1, 5, 40)]
    pooled = np.concatenate(parts)
    np.testing.assert_allclose(Scale.of(parts), [pooled.mean(axis=0), pooled.std(axis=0)])


class Summing:
    """A network of one weight, which a training raises by its node's first input."""

    def __init__(self):
        self.weight, self.seen = 0.0, []

    def state(self):
        return [np.array(self.weight)]

    def assign_state(self, state):
        self.weight = float(state[0])

    def train(self, inputs, wanted, done, steps, rng, at_once):
        self.seen.append(self.weight)
        self.weight += inputs[0]


def test_nodes_start_from_the_common_weights_and_count_by_their_samples():
    network, rng = Summing(), np.random.default_rng(1)
    for _ in range(2):
        run_round(network, [([8], None), ([0, 0, 0], None)], 0, 1, rng)
    assert (network.weight, network.seen) == (4, [0, 0, 2, 2])
    network = Summing()
    run_round(network, [([1], None)] * 64, 0, 1, rng)
    assert len(network.seen) == NODES_A_ROUND


def nimble(**options):
    return NimbleCache(CacheModel(), random.Random(1), **options)


@pytest.mark.slow
@pytest.mark.xdist_group("tensorflow")
async def test_a_federated_model_knows_every_nodes_traffic_and_outlasts_a_restart(tmp_path, caplog):
    first = nimble(federated=True)
    await run(first, FIRST_TRAINING_PERIODS)
    predictions = [predicted(first, count) for count in (100, 200, 400)]
    assert predictions == pytest.approx([90, 180, 360], rel=0.25)

    checkpoint = AllocatorCheckpoint(tmp_path / "nimblecache.npz", "")
    checkpoint.save(first.learnt())
    second = checkpoint.restored(nimble)
    assert [predicted(second, count) for count in (100, 200, 400)] == predictions
    assert second.samples == first.samples
    np.testing.assert_equal(second.learnt(), first.learnt())

    checkpoint.save({**first.learnt(), "weights_0": np.zeros((3, 3))})
    fresh = checkpoint.restored(nimble)
    assert (fresh.scheme.trained, fresh.samples, caplog.text.count("is damaged")) == (False, [], 1)


@pytest.mark.slow
@pytest.mark.xdist_group("tensorflow")
def test_format_1_is_taken_up(tmp_path):
    (path := tmp_path / "nimblecache.npz").write_bytes(SPECIMEN.read_bytes())
    allocator = AllocatorCheckpoint(path, "").restored(nimble)
    assert len(allocator.samples) == 96 and predicted(allocator, 400) == pytest.approx(360, rel=0.25)
