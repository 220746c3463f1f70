"""What a rule proposes: a change in words, and the settings under which to replay the traffic."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from acoca.config import Provider, Sla
from acoca.config.proxy import ProxyProvider
from acoca.domain.context import Source


@dataclass(frozen=True, slots=True)
class Variation:
    """How a replay differs from the configuration. Sources with the same `key` become one."""

    slas: Mapping[str, Sla] = field(default_factory=dict)
    least_lifetime_s: float = 0.0
    proxy_max_age_s: float = 0.0
    key: Callable[[Source], Hashable] | None = None
    pace: bool = False


@dataclass(frozen=True, slots=True)
class Proposal:
    """A change to the configuration, which becomes advice if its replay gains enough.

    One provider's proposals on one subject are alternatives, the mildest first. Among several providers'
    the one with the greatest `extent` is advised, or else the one that gains most.

    One that is `for_answers` must make more answers valid, where another may just save money. It is left out
    unless the provider loses `least_loss_share` of what calling it for every read would cost.
    """

    subject: str
    title: str
    detail: str
    change: str
    variation: Variation
    extent: float = 0.0
    needs_s: float = 0.0
    """The longest age limit that it rests on. The replay must cover several."""
    for_answers: bool = False
    least_loss_share: float = 0.0
    for_quota: bool = False
    """If so, it is given whenever the quota falls short, whatever it gains."""


def place_of(name: str, provider: Provider) -> tuple[str, str]:
    """Where a provider or a proxy is in the configuration."""
    return ("proxies", provider.type) if isinstance(provider, ProxyProvider) else ("providers", name)


def quantile(ordered: Sequence[float], share: float) -> float:
    return ordered[min(len(ordered) - 1, int(share * len(ordered)))] if ordered else 0.0
