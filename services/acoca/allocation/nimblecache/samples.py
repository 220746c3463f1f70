"""Training samples and quota requests: the inputs of the networks."""

from __future__ import annotations

from typing import NamedTuple

from acoca.allocation.allocator import ServiceDemand


class Features(NamedTuple):
    """The paper's r, τ, f, t and l (its table II)."""

    requests_per_s: float
    requests_per_value: float
    written_slots_per_s: float
    first_request_s: float
    lifetime_s: float


class TrainingSample(NamedTuple):
    """One service in one period."""

    features: Features
    quota_slots: int
    hit_ratio: float


class QuotaRequest(NamedTuple):
    features: Features
    hit_ratio: float


def features_of(service: ServiceDemand, duration_s: float) -> Features:
    return Features(
        service.requests / duration_s,
        service.mean_requests_per_value,
        service.written_slots / duration_s,
        service.mean_first_request_s,
        service.mean_lifetime_s,
    )
