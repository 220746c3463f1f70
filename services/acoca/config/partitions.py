"""How the cache is divided among services."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import Field

from acoca.config.errors import FieldError
from acoca.config.fields import Count, PositiveDuration, Section

AllocatorName = Literal["shared", "static", "proportional", "nimblecache", "sarsa", "curves"]

_ROUNDING = 1e-9
_READERS = {"basis": "proportional", "step": "sarsa"}


class ServiceSettings(Section):
    target: float | None = Field(None, gt=0, le=1, description="a hit ratio up to 1, such as 0.8")
    share: float | None = Field(None, gt=0, le=1, description="a part of the capacity up to 1, such as 0.25")


class Allocation(Section):
    period_s: PositiveDuration | None = Field(None, alias="period")
    basis: Literal["demand", "new-data"] = "demand"
    step: Count | None = None


def misfits(
    allocator: str, allocation: Allocation, services: Mapping[str, ServiceSettings], capacity: int
) -> Iterator[FieldError]:
    """Settings that `allocator` would ignore, or could not follow."""
    for key, reader in _READERS.items():
        if key in allocation.model_fields_set and allocator != reader:
            yield ("allocation", key), f"applies to allocator: {reader} only; choose that, or remove it"
    if allocation.step and allocation.step > capacity:
        yield ("allocation", "step"), f"is more than the capacity of {capacity}; lower it"
    shares = {name: service.share for name, service in services.items() if service.share}
    if allocator != "static":
        for name in shares:
            yield ("services", name, "share"), "applies to allocator: static only; choose that, or remove it"
    elif (total := sum(shares.values())) > 1 + _ROUNDING:
        yield ("services",), f"the shares add up to {total:g}; lower them to 1 or less together"
