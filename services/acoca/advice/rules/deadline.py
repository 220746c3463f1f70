"""A provider takes longer than an SLA's deadline, so its misses are late."""

from collections.abc import Iterator

from acoca.advice.proposal import Proposal, Variation, quantile
from acoca.advice.traffic import Traffic
from acoca.advice.wording import duration, round_up, sla_setting
from acoca.config import Config
from acoca.domain.quantities import format_duration

LEAST_LATE_SHARE = 0.05
_LEAST_LATE = 10
_MARGIN = 1.1


def slas_missed(traffic: Traffic, config: Config) -> list[str]:
    """Those whose answers are often late because of the provider's usual speed, and not of an outage."""
    slow_s = quantile(traffic.latencies_s, 0.95)
    return [
        name
        for name, late in traffic.late.items()
        if late >= max(_LEAST_LATE, LEAST_LATE_SHARE * traffic.reads[name])
        and slow_s > config.slas[name].deadline_s
    ]


def propose(traffic: Traffic, config: Config) -> Iterator[Proposal]:
    # A query that waits for one provider before it calls another takes longer than either.
    needed_s = max(quantile(traffic.latencies_s, 0.98), quantile(traffic.late_waits_s, 0.8))
    for name in slas_missed(traffic, config):
        sla, deadline_s = config.slas[name], round_up(_MARGIN * needed_s)
        yield Proposal(
            name,
            f"The deadline of the SLA '{name}' cannot be met: allow {format_duration(deadline_s)}",
            f"'{traffic.name}' takes up to {format_duration(quantile(traffic.latencies_s, 0.95))}, so"
            f" {traffic.late[name] / traffic.reads[name]:.0%} of its reads miss the deadline of"
            f" {format_duration(sla.deadline_s)}.",
            sla_setting(config, name, deadline=duration(deadline_s)),
            Variation({name: sla.model_copy(update={"deadline_s": deadline_s})}),
            extent=deadline_s,
            for_answers=True,
        )
