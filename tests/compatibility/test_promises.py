"""What docs/reference/compatibility.md promises. When one of these fails, fix the code, not the specimen."""

import json
import tarfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from acoca.agent.acoca_paper import checkpoint
from acoca.billing.saving import saving_of
from acoca.client import Client, Unauthorized, Unavailable
from acoca.config import Config
from acoca.interfaces.statistics import COUNTERS
from acoca.placement.cnn.image import Scene
from acoca.placement.problem import PlacementProblem
from acoca.records.model_store import ModelStore
from acoca.records.statistics.factory import open_statistics
from tests.compatibility import stored
from tests.compatibility.stored import LEARNING_AGENTS
from tests.compatibility.surface import PROMISED, surface
from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform

SPECIMEN = Path(__file__).with_name("format-1.tar.xz")

served = pytest.mark.xdist_group("compatibility")


def unpack(folder, specimen=SPECIMEN):
    """Gives what the version that stored it saw."""
    with tarfile.open(specimen) as archive:
        archive.extractall(folder, filter="data")
    return json.loads((folder / "seen.json").read_text())


@pytest.fixture
def seen(tmp_path):
    return unpack(tmp_path)


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    folder = tmp_path_factory.mktemp("specimen")
    unpack(folder)
    with feeds_in_thread() as feeds, Platform(stored.serve_feeds(feeds), folder) as running:
        yield running


def as_of(earlier, now):
    """`now`, without the fields that have been added since `earlier`."""
    if isinstance(earlier, dict) and isinstance(now, dict):
        return {key: as_of(value, now[key]) for key, value in earlier.items() if key in now}
    if isinstance(earlier, list) and isinstance(now, list) and len(earlier) == len(now):
        return list(map(as_of, earlier, now))
    return now


@served
def test_nothing_public_is_removed_or_renamed(platform):
    assert sorted(set(PROMISED.read_text().splitlines()) - surface(platform)) == []


@served
def test_the_ledger_is_whole_with_what_was_left_in_the_journal(platform, seen, tmp_path):
    assert any(b'"ferries"' in path.read_bytes() for path in tmp_path.glob("data/journal/*"))
    platform.settled_ledger(2, consumer="ferries")
    with Client(platform.url, key=stored.ADMIN_KEY) as client:
        rows = client.ledger(by=["consumer", "provider"]).rows
    bill = {row.consumer or row.provider: (row.queries or row.retrievals, row.return_) for row in rows}
    assert bill["ann"] == (3, Decimal("3.600003"))
    assert bill["ferries"] == (2, Decimal("0.5"))
    assert bill["park"] == bill["metered"] == bill["late"] == (1, Decimal("-0.4"))


@served
def test_the_registry_subscriptions_and_history_read_as_they_did(platform, seen):
    for path, earlier in seen["replies"].items():
        assert as_of(earlier, platform.request("GET", path, stored.ADMIN_KEY).json()) == earlier, path


@served
def test_notifications_revocations_and_spent_budgets_hold(platform, seen):
    (subscription,) = seen["replies"]["/v1/subscriptions"]["subscriptions"]
    with Client(platform.url, key=stored.ADMIN_KEY) as client:
        listener = client.subscription(subscription["id"])
        event = next(listener)
        listener.close()
        assert (event.id, event.answer.results) == (1, {"x": [{"id": "nörd", "free": 7}]})
        assert event.answer.meta.cache == "miss"
        with pytest.raises(Unavailable, match="budget"):
            client.query(stored.pull("Metered"))
    with Client(platform.url, key=stored.FERRIES_KEY) as client:
        assert client.ledger().penalties == 0
    with Client(platform.url, key="test-revoked-key") as client, pytest.raises(Unauthorized):
        client.ledger()


async def test_statistics_read_as_they_did(seen, tmp_path):
    then = seen["made_at"]  # They expire by age, so the clock stands where it stood.
    config = Config.model_validate({"providers": {}})
    async with open_statistics(config, tmp_path / "data", dict, lambda: then) as statistics:
        (counts,) = (await statistics.summary(then - 600, then + 600, "ann", [], None)).rows.values()
    counted = dict(zip(COUNTERS, counts, strict=True))
    assert [counted[name] for name in ("hit", "miss", "fresh", "valid", "error")] == [1, 2, 3, 3, 0]
    assert saving_of(counted, 2, 0).calls is None


def test_a_placement_model_is_found_and_predicts_the_same(seen, tmp_path):
    problem = PlacementProblem.model_validate(stored.PROBLEM)
    model = ModelStore(tmp_path / "models").find(problem, pytest.fail)
    np.testing.assert_allclose(model.predict(Scene(problem)), seen["prediction"], atol=1e-4)


@pytest.mark.xdist_group("tensorflow")
@pytest.mark.parametrize("agent", LEARNING_AGENTS)
async def test_an_agent_takes_up_its_checkpoint(agent, seen, tmp_path):
    path, found = tmp_path / "data" / "checkpoints" / f"{agent}.npz", []
    checkpoint.load(path, found.append)
    async with stored.learning_policy(agent, path.parent) as policy:
        assert (policy.exploration.epsilon, policy.discount.delta) == (0.125, 0.25)
    checkpoint.load(path, found.append)
    before, saved_again = found
    np.testing.assert_equal(saved_again.arrays, before.arrays)
