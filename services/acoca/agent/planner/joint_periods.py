"""Joint choice of periods for sources read together. A query is on time only if all of its sources are.

Each source's best period depends on the others': refreshing one is worth little while another makes
the same queries late. Best responses find a local optimum, so they start from both ends, "serve these
queries" and "give them up", and the cheaper result is taken.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from acoca.agent.planner.refresh_cost import Vector

_SWEEPS = 2
_MIN_ON_TIME = 1e-9


class Member(Struct, frozen=True):
    """`costs` is what each option costs a second, leaving out the queries that the members share."""

    costs: Vector
    late: Vector


def cheapest(costs: Vector) -> int:
    """Not refreshing, the last option, wins unless another is clearly cheaper."""
    best = int(costs.argmin())
    return best if costs[best] < 0.995 * costs[-1] else len(costs) - 1


def choose_together(members: Sequence[Member], stakes_per_s: Vector) -> list[int]:
    """`stakes_per_s` is what the shared queries of each SLA would lose if all were late."""
    serving = [cheapest(member.costs + stakes_per_s @ member.late) for member in members]
    giving_up = [cheapest(member.costs) for member in members]
    if serving == giving_up:
        return serving
    return min(
        (_descend(members, stakes_per_s, start) for start in (serving, giving_up)), key=lambda end: end[0]
    )[1]


def log_on_time(late: Vector) -> Vector:
    return np.log(1 + _MIN_ON_TIME - late)


def _descend(members: Sequence[Member], stakes_per_s: Vector, start: list[int]) -> tuple[float, list[int]]:
    picks = list(start)
    logs = [log_on_time(member.late[:, pick]) for member, pick in zip(members, picks, strict=True)]
    together = sum(logs[1:], logs[0])
    for _ in range(_SWEEPS):
        before = list(picks)
        for index, member in enumerate(members):
            others = together - logs[index]
            pick = cheapest(member.costs + (stakes_per_s * np.exp(others)) @ member.late)
            if pick != picks[index]:
                picks[index], logs[index] = pick, log_on_time(member.late[:, pick])
                together = others + logs[index]
        if picks == before:
            break
    own = sum(member.costs[pick] for member, pick in zip(members, picks, strict=True))
    return float(own - stakes_per_s @ np.expm1(together)), picks
