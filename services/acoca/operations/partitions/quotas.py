"""Initial quotas, and the floors that protect each service's target. No I/O.

A need is the least space that meets a target. Floors assure, in this order:

1. What a service needs and already has.
2. The rest of a need, smallest first, if it fits whole.
3. For a service that misses its target: as much of its present quota as it reads more than once.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from fractions import Fraction

from acoca.allocation.shares import apportion
from acoca.config import Cache
from acoca.operations.partitions.min_quota import MinQuota

Quotas = dict[str, int]


def fixed_slots(cache: Cache, service: str) -> int | None:
    share = cache.services[service].share if service in cache.services else None
    return None if share is None else int(Fraction(str(share)) * cache.capacity)


def initial_quotas(cache: Cache, services: Collection[str], earlier: Mapping[str, int]) -> Quotas:
    """A new service gets its share or an equal part. The others keep their `earlier` proportions."""
    fixed = {name: slots for name in services if (slots := fixed_slots(cache, name)) is not None}
    left = max(0, cache.capacity - sum(fixed.values()))
    kept = {name: earlier[name] for name in services if name in earlier}
    usual = sum(kept.values()) / len(kept) if any(kept.values()) else 1
    return fixed | apportion(left, {name: kept.get(name, usual) for name in services if name not in fixed})


def is_sound(proposal: Mapping[str, int], services: Collection[str], capacity: int) -> bool:
    slots = proposal.values()
    return set(proposal) == set(services) and min(slots, default=0) >= 0 and sum(slots) <= capacity


def guarded(
    proposal: Quotas, present: Mapping[str, int], min_quotas: Mapping[str, MinQuota], capacity: int
) -> Quotas:
    """`proposal`, with services raised to their floors at the expense of those above theirs."""
    floors = dict.fromkeys(proposal, 0) | _floors(present, min_quotas, capacity)
    surplus = {name: max(0, slots - floors[name]) for name, slots in proposal.items()}
    kept = apportion(min(sum(surplus.values()), capacity - sum(floors.values())), surplus)
    return {name: floors[name] + kept[name] for name in proposal}


def _floors(present: Mapping[str, int], min_quotas: Mapping[str, MinQuota], capacity: int) -> Quotas:
    """What a service has and needs comes first, so that another's growing needs cannot take it."""
    within_reach = {
        name: min_quota.slots for name, min_quota in min_quotas.items() if min_quota.slots is not None
    }
    floors, left = dict.fromkeys(min_quotas, 0), capacity

    def raise_floor(name: str, slots: int) -> int:
        more = max(0, min(slots - floors[name], left))
        floors[name] += more
        return more

    for name, slots in within_reach.items():
        left -= raise_floor(name, min(slots, present[name]))
    for name, slots in sorted(within_reach.items(), key=lambda item: item[1] - floors[item[0]]):
        if slots - floors[name] <= left:
            left -= raise_floor(name, slots)
    for name, min_quota in min_quotas.items():
        left -= raise_floor(name, min(min_quota.useful_slots, present[name]))
    return floors
