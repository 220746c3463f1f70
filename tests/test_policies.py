import random
import subprocess
import sys
from importlib.util import find_spec

import pytest

from acoca.agent.policies import open_policy
from acoca.agent.policy import Policy
from acoca.allocation.allocator import Allocator, CacheModel, Eviction
from acoca.allocation.factory import make_allocator
from acoca.config import Cache, Config, LiveConfig
from acoca.operations.eviction import create_evictor, eviction_name
from acoca.operations.eviction.evictor import Evictor
from acoca.operations.partitions.allocator_runner import eviction_model
from acoca.placement.methods import METHODS
from acoca.policies import AGENTS, ALLOCATORS, EVICTORS


@pytest.mark.parametrize("name", [name for name, spec in AGENTS.items() if not spec.needs_tensorflow])
async def test_each_agent_opens(name):
    config = LiveConfig(Config.model_construct(cache=Cache(agent=name), providers={}))
    async with open_policy(config, lambda: 0.0, random.Random(1), None) as policy:
        assert isinstance(policy, Policy)


@pytest.mark.parametrize("name", EVICTORS)
def test_each_evictor_is_built(name):
    assert isinstance(create_evictor(name, 5.0, random.Random(1)), Evictor)


@pytest.mark.parametrize("name", [name for name, spec in ALLOCATORS.items() if spec.partitions])
def test_each_allocator_is_built(name):
    if ALLOCATORS[name].needs_tensorflow and not find_spec("tensorflow"):
        pytest.skip("TensorFlow is not installed")
    assert isinstance(make_allocator(name, CacheModel(), random.Random(1)), Allocator)


@pytest.mark.parametrize("name", METHODS)
def test_each_placement_method_loads(name):
    assert METHODS[name].load().__name__ == name.replace("-", "_")


@pytest.mark.parametrize(
    ("agent", "eviction", "in_force", "model"),
    [
        ("planner", None, "savings", Eviction.POPULARITY),
        ("planner", "random", "random", Eviction.FIFO),
        ("cache-all", None, "lfu", Eviction.POPULARITY),
        ("cache-all", "savings", "savings", Eviction.RECENCY),
        ("database", "lfu", "none", Eviction.RECENCY),
    ],
)
def test_eviction_follows_the_traits(agent, eviction, in_force, model):
    cache = Cache(agent=agent, eviction=eviction)
    assert (eviction_name(cache), eviction_model(cache)) == (in_force, model)


def test_importing_the_registries_imports_no_policy():
    code = "import sys, acoca.policies; print(*sorted(m for m in sys.modules if m.startswith('acoca.')))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["acoca.policies"]
