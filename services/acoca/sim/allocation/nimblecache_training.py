"""`acoca allocate --scenario nimblecache-training`: the paper's experiment, by where the model trains."""

from __future__ import annotations

from acoca.sim.allocation.nimblecache import compare, count_steps
from acoca.sim.allocation.nimblecache_experiment import FEDERATED, LOCAL, OPTIMAL

__all__ = ["ALLOCATORS", "compare", "count_steps"]

ALLOCATORS = (OPTIMAL, "nimblecache", FEDERATED, LOCAL)
