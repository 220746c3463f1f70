"""The options that a method takes, and the plan that it returns."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from acoca.domain.errors import AcocaError

DEFAULT_TIME_LIMIT_S = 60.0


@dataclass(frozen=True, slots=True)
class PlacementPlan:
    placement: Mapping[str, str]
    """Each flow's site."""
    routes: Mapping[str, Mapping[str, str]]
    """For each flow and each of its access nodes: the flow's site, or `ORIGIN`."""


@dataclass(frozen=True, slots=True)
class SolverOptions:
    time_limit_s: float = DEFAULT_TIME_LIMIT_S
    seed: int = 0
    start: PlacementPlan | None = None
    """Kept unless a cheaper plan is found. It may be for other flows or sites, or no longer fit."""


@dataclass(frozen=True, slots=True)
class Solution:
    plan: PlacementPlan
    bound: float | None = None
    """No plan costs less, if the method can prove that."""


Candidates = Mapping[str, Collection[str]]
"""The sites that a flow may go to. A flow that is left out may go to any."""


class NoPlan(AcocaError):
    """No feasible plan was found in the time allowed."""

    status = 422


class DoesNotFit(NoPlan):
    """There is none."""
