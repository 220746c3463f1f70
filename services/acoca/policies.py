"""The registries of agents, evictors and allocators: each policy's name, class and traits.

The configuration, the command line and the simulator take their choices from here, and other code asks
for a trait, never for a name. Placement methods have their registry in `placement/methods.py`.
"""

from __future__ import annotations

import inspect
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal


@dataclass(frozen=True)
class PolicySpec:
    """One row of a registry. `path` is "module:Class", which is imported only when the policy is built."""

    path: str
    needs_tensorflow: bool = field(default=False, kw_only=True)

    def build(self, **available: object) -> Any:
        """An instance, given those of the `available` arguments that its constructor names."""
        policy_class = resolve_name(self.path)
        parameters = inspect.signature(policy_class).parameters
        return policy_class(**{name: value for name, value in available.items() if name in parameters})


@dataclass(frozen=True, kw_only=True)
class AgentSpec(PolicySpec):
    """An agent. Its constructor may take `name`, `config`, `now` and `rng`."""

    caches: bool = True
    """If not, retrievals are not coalesced either."""
    evicts: bool = True
    """If not, the cache grows past `capacity`, and cannot be partitioned."""
    default_eviction: str = "lfu"
    estimates_savings: bool = False
    """Whether its decisions say how much money a source saves."""
    prices_quotas: bool = False
    """Whether it spends a paced quota on the calls that are worth most. If not, they are spread evenly."""
    checkpointer: str | None = None
    """The path of a context manager that restores and saves it, given it, a folder and the clock."""
    networks: str | None = None
    """The path of its networks' class, if it has any."""
    factory: str = "acoca.agent.acoca_paper.factory:open_learning_policy"
    """If it has networks, the path of the context manager that opens it."""
    explores: bool = False
    """Whether it explores with a chance ε."""

    @property
    def learns(self) -> bool:
        """Whether it trains networks and keeps them in checkpoints."""
        return self.networks is not None


@dataclass(frozen=True, kw_only=True)
class EvictorSpec(PolicySpec):
    """An eviction policy. Its constructor may take `window_s`, `rng` and `settings`."""

    model: Literal["fifo", "recency", "popularity"] = "recency"
    """The nearest of the orders that allocators can model."""
    ranks_by_savings: bool = False
    """If so, its `model` is popularity under an agent that estimates savings."""


@dataclass(frozen=True, kw_only=True)
class AllocatorSpec(PolicySpec):
    """An allocator. Its constructor may take `cache`, `rng`, `basis`, `step_slots` and `federated`."""

    partitions: bool = True
    """If not, all services share the cache, and no allocator is built."""
    fixed_shares: bool = False
    """Whether quotas follow each service's `share`, whatever its traffic and target."""
    learns: bool = False
    """Whether its quotas keep moving as it learns, so that experiments report where they settle."""
    per_site: bool = False
    """Whether it divides each of `cache.sites` by itself."""
    settings: tuple[str, ...] = ()
    """The keys under `cache.allocation` that it reads, besides `period`."""


AGENTS = {
    "planner": AgentSpec(
        "acoca.agent.planner.policy:Planner",
        default_eviction="savings",
        estimates_savings=True,
        prices_quotas=True,
        checkpointer="acoca.agent.planner.checkpoint:checkpointed",
    ),
    "statistical": AgentSpec("acoca.agent.acoca_paper.statistical:Statistical"),
    "actor-critic": AgentSpec(
        "acoca.agent.acoca_paper.learning:ActorCritic",
        networks="acoca.agent.acoca_paper.networks:ActorCriticNetworks",
        explores=True,
        needs_tensorflow=True,
    ),
    "ddpg": AgentSpec(
        "acoca.agent.acoca_paper.learning:Ddpg",
        networks="acoca.agent.acoca_paper.networks:DdpgNetworks",
        explores=True,
        needs_tensorflow=True,
    ),
    "ddpg-refresh": AgentSpec(
        "acoca.agent.ddpg_refresh.policy:DdpgRefresh",
        default_eviction="savings",
        estimates_savings=True,
        networks="acoca.agent.ddpg_refresh.networks:RefreshNetworks",
        factory="acoca.agent.ddpg_refresh.factory:open_ddpg_refresh",
        needs_tensorflow=True,
    ),
    "cache-all": AgentSpec("acoca.agent.fixed:FixedPolicy"),
    "database": AgentSpec("acoca.agent.fixed:FixedPolicy", evicts=False),
    "redirector": AgentSpec("acoca.agent.fixed:FixedPolicy", caches=False),
}

EVICTORS = {
    "savings": EvictorSpec("acoca.operations.eviction.savings:Savings", ranks_by_savings=True),
    "random": EvictorSpec("acoca.operations.eviction.heuristics:Random", model="fifo"),
    "lfu": EvictorSpec("acoca.operations.eviction.heuristics:Lfu", model="popularity"),
    "lvf": EvictorSpec("acoca.operations.eviction.heuristics:Lvf"),
    "tah": EvictorSpec("acoca.operations.eviction.heuristics:Tah"),
    "fifo": EvictorSpec("acoca.operations.eviction.fifo:Fifo", model="fifo"),
}

ALLOCATORS = {
    "shared": AllocatorSpec("", partitions=False),
    "static": AllocatorSpec("acoca.allocation.static:Static", fixed_shares=True),
    "proportional": AllocatorSpec("acoca.allocation.proportional:Proportional", settings=("basis",)),
    "nimblecache": AllocatorSpec(
        "acoca.allocation.nimblecache.allocator:NimbleCache",
        learns=True,
        per_site=True,
        settings=("training",),
        needs_tensorflow=True,
    ),
    "sarsa": AllocatorSpec("acoca.allocation.sarsa:Sarsa", learns=True, settings=("step",)),
    "curves": AllocatorSpec("acoca.allocation.curves.allocator:Curves", learns=True),
}

if TYPE_CHECKING:  # A type checker cannot follow a Literal that is built at run time.
    AgentName = str
    EvictionName = str
    AllocatorName = str
else:
    AgentName = Literal[*AGENTS]
    EvictionName = Literal[*EVICTORS]
    AllocatorName = Literal[*ALLOCATORS]
