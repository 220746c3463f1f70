"""How the cache is divided among services."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import Field

from acoca.config.errors import FieldError
from acoca.config.fields import Count, PositiveDuration, Section
from acoca.policies import ALLOCATORS

_ROUNDING = 1e-9


class ServiceSettings(Section):
    target: float | None = Field(None, gt=0, le=1, description="a hit ratio up to 1, such as 0.8")
    share: float | None = Field(None, gt=0, le=1, description="a part of the capacity up to 1, such as 0.25")


class Allocation(Section):
    period_s: PositiveDuration | None = Field(None, alias="period")
    basis: Literal["demand", "new-data"] = "demand"
    step: Count | None = None
    training: Literal["central", "federated"] = "central"


def allocator_errors(
    allocator: str, allocation: Allocation, services: Mapping[str, ServiceSettings], capacity: int
) -> Iterator[FieldError]:
    """Settings that `allocator` would ignore, or could not follow."""
    spec = ALLOCATORS[allocator]
    for key in Allocation.model_fields:
        readers = [name for name, each in ALLOCATORS.items() if key in each.settings]
        if readers and key in allocation.model_fields_set and key not in spec.settings:
            yield ("allocation", key), _applies_only_to(readers)
    if allocation.step and allocation.step > capacity:
        yield ("allocation", "step"), f"is more than the capacity of {capacity}; lower it"
    shares = {name: service.share for name, service in services.items() if service.share}
    if not spec.fixed_shares:
        readers = [name for name, each in ALLOCATORS.items() if each.fixed_shares]
        for name in shares:
            yield ("services", name, "share"), _applies_only_to(readers)
    elif (total := sum(shares.values())) > 1 + _ROUNDING:
        yield ("services",), f"the shares add up to {total:g}; lower them to 1 or less together"


def _applies_only_to(allocators: list[str]) -> str:
    return f"applies to allocator: {' or '.join(allocators)} only; choose that, or remove it"
