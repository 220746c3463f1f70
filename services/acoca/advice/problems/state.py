"""What is known of the platform at one moment, and a problem that is found in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from acoca.config import Config
from acoca.domain.money import Micros
from acoca.interfaces.resolver import LimitUsage, ProviderHealth

Severity = Literal["critical", "warning"]


class Alert(NamedTuple):
    """One problem, in words for the operator."""

    kind: str
    severity: Severity
    subject: str
    title: str
    detail: str
    since: float | None = None
    runs_out_at: float | None = None


class Outage(NamedTuple):
    """A part that is down, since it was first seen to be. `cause` may be empty."""

    kind: str
    name: str
    cause: str
    since: float


class Spending(NamedTuple):
    """The recent rate of a provider's or a consumer's calls, and of their cost."""

    requests_per_s: float
    micros_per_s: float


class SlaMinute(NamedTuple):
    """One SLA's answers in the minute from `start`. A stale or failed one may also be late."""

    start: int
    queries: int
    valid: int
    late: int
    stale: int
    failed: int


@dataclass(frozen=True, slots=True)
class PlatformState:
    """The input of the checks. What could not be read is empty.

    `budgets_spent_micros` is by consumer, over its budget's period.
    """

    now: float
    config: Config
    outages: Sequence[Outage] = ()
    providers: Sequence[ProviderHealth] = ()
    limits: Sequence[LimitUsage] = ()
    provider_spending: Mapping[str, Spending] = field(default_factory=dict)
    consumer_spending: Mapping[str, Spending] = field(default_factory=dict)
    budgets_spent_micros: Mapping[str, Micros] = field(default_factory=dict)
    sla_minutes: Mapping[str, Sequence[SlaMinute]] = field(default_factory=dict)
    """Oldest first."""
