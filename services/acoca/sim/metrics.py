"""The metrics of the ACOCA paper (Weerasinghe et al., arXiv 2212.11709, section 5.1). No I/O."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from acoca.config import Config
from acoca.domain.money import MICROS_PER_UNIT, Micros
from acoca.interfaces.records import Totals
from acoca.sim.loop import EPOCH
from acoca.sim.run_log import LoggedCharge, Reads, RunLog, Served

CURVE_POINTS = 120


class Evictions(NamedTuple):
    entities: int
    attributes: int


class InvalidAnswers(NamedTuple):
    """Each is counted once: a `late` answer was fresh."""

    late: int
    stale: int
    refused: int


class PeriodMetrics(NamedTuple):
    hit_rate: float
    pessimistic_return: float


@dataclass(frozen=True, slots=True)
class Metrics:
    """`loss_micros` is how far the return falls short of earning every price at no cost.

    `pessimistic_return` is money a query. `loss_curve_micros` is the loss so far, at even steps of time.
    """

    totals: Totals
    loss_micros: Micros
    invalid: InvalidAnswers
    hit_rate: float
    response_time_s: float
    probability_of_delay: float
    throughput_per_s: float
    pessimistic_return: float
    evictions: Evictions
    periods: Sequence[PeriodMetrics]
    loss_curve_micros: Sequence[Micros]


def measure(
    config: Config,
    served: Sequence[Served],
    run_log: RunLog,
    evictions: Evictions,
    period_ends_s: Sequence[float],
) -> Metrics:
    slas, queries = config.slas, max(1, len(served))
    lasted_s = max([period_ends_s[-1], *(one.arrived_at - EPOCH + one.elapsed_s for one in served)])
    return Metrics(
        totals=run_log.totals,
        loss_micros=sum(slas[one.sla].price_micros for one in served) - run_log.totals.return_micros,
        invalid=_invalid_answers(served),
        hit_rate=_hit_rate(run_log.reads),
        response_time_s=sum(one.elapsed_s for one in served) / queries,
        probability_of_delay=sum(one.elapsed_s > slas[one.sla].deadline_s for one in served) / queries,
        throughput_per_s=len(served) / lasted_s if lasted_s else 0.0,
        pessimistic_return=pessimistic_return(config, served, run_log.charges),
        evictions=evictions,
        periods=_by_period(config, served, run_log, period_ends_s),
        loss_curve_micros=_loss_curve_micros(config, served, run_log.charges, period_ends_s[-1]),
    )


def pessimistic_return(config: Config, served: Sequence[Served], charges: Sequence[LoggedCharge]) -> float:
    """The return a query, had each window's queries been billed on the worst terms seen in that window.

    Those are the lowest price, the highest penalty and the shortest deadline. Costs are as they were.
    """
    windows: defaultdict[float, list[Served]] = defaultdict(list)
    for one in served:
        windows[(one.arrived_at - EPOCH) // config.cache.window_s].append(one)
    total_micros = -sum(charge.cost_micros for charge in charges)
    for window in windows.values():
        slas = [config.slas[name] for name in {one.sla for one in window}]
        deadline_s = min(sla.deadline_s for sla in slas)
        valid = sum(one.valid and one.elapsed_s <= deadline_s for one in window)
        total_micros += valid * min(sla.price_micros for sla in slas)
        total_micros -= (len(window) - valid) * max(sla.penalty_micros for sla in slas)
    return total_micros / MICROS_PER_UNIT / max(1, len(served))


def _invalid_answers(served: Sequence[Served]) -> InvalidAnswers:
    stale, refused = sum(one.stale for one in served), sum(one.refused for one in served)
    return InvalidAnswers(sum(not one.valid for one in served) - stale - refused, stale, refused)


def _hit_rate(reads: Sequence[Reads]) -> float:
    return sum(some.hits for some in reads) / max(1, sum(some.hits + some.misses for some in reads))


def _by_period(
    config: Config, served: Sequence[Served], run_log: RunLog, ends_s: Sequence[float]
) -> list[PeriodMetrics]:
    borders = [EPOCH + end_s for end_s in ends_s[:-1]]
    periods: list[tuple[list[Served], list[LoggedCharge], list[Reads]]] = [([], [], []) for _ in ends_s]
    for one in served:
        periods[bisect_right(borders, one.arrived_at)][0].append(one)
    for charge in run_log.charges:
        periods[bisect_right(borders, charge.at)][1].append(charge)
    for some in run_log.reads:
        periods[bisect_right(borders, some.at)][2].append(some)
    return [
        PeriodMetrics(_hit_rate(reads), pessimistic_return(config, answers, charges))
        for answers, charges, reads in periods
    ]


def _loss_curve_micros(
    config: Config, served: Sequence[Served], charges: Sequence[LoggedCharge], duration_s: float
) -> list[Micros]:
    borders = [EPOCH + duration_s * step / CURVE_POINTS for step in range(1, CURVE_POINTS)]
    curve = [0] * CURVE_POINTS
    for one in served:
        if not one.valid:
            sla = config.slas[one.sla]
            curve[bisect_right(borders, one.arrived_at)] += sla.price_micros + sla.penalty_micros
    for charge in charges:
        curve[bisect_right(borders, charge.at)] += charge.cost_micros
    for step in range(1, CURVE_POINTS):
        curve[step] += curve[step - 1]
    return curve
