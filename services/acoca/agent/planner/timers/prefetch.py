"""Prefetching for timers: the fewest retrievals that have a fresh value ready for each coming tick.

A tick is served by a retrieval that begins in some window before it: late enough to be fresh, and early
enough to end by the deadline. Choosing the starts is interval stabbing, which is solved greedily.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from acoca.agent.planner.refresh_cost import LatencyDistribution
from acoca.agent.planner.timers.timer import Tick, Timer

_TICKS_AHEAD = 4
_SPREAD_ERRORS = 2.5
_MIN_ERRORS_TO_SAMPLE = 4
_TAIL_MARGINS = (2.0, 0.5, 0.0)  # in units of the latency's tail: the widest that leaves a window is taken


class Lead(NamedTuple):
    """From `min_s` to `max_s` before a tick, a retrieval serves it with probability `success`."""

    min_s: float
    max_s: float
    success: float = 1.0


class Window(NamedTuple):
    """A retrieval that begins in here serves a tick that comes with probability `chance`.

    `stake` is the priced stakes that it saves if the tick does come, and `band` its worth under a quota.
    """

    closes_at: float
    opens_at: float
    chance: float
    stake: float
    band: int


def lead_for(latency: LatencyDistribution, limit_s: float, deadline_s: float) -> Lead:
    latencies_s: list[float] = latency.quantiles_s.tolist()
    # A query that finds the retrieval still in flight takes its result as fresh.
    max_s = max(limit_s, latencies_s[0])
    for margin in _TAIL_MARGINS:
        min_s = max(0.0, latencies_s[-1] + margin * latency.tail_s - deadline_s)
        if min_s < max_s:
            return Lead(min_s, max_s)
    leads_s = [
        max(limit_s, latency.typical_s - deadline_s / 2),
        *(each - deadline_s / 2 for each in latencies_s),
    ]
    served = [
        sum(each - deadline_s <= lead <= max(limit_s, each) for each in latencies_s) for lead in leads_s
    ]
    lead_s = leads_s[served.index(max(served))]
    return Lead(lead_s, lead_s, max(served) / len(latencies_s))


def windows_of(
    timer: Timer, lead: Lead, began_at: float, now: float, missed: int
) -> Iterator[tuple[float, float, float]]:
    """(closes at, opens at, probability) for the next ticks that the retrieval of `began_at` leaves out."""
    covered = math.floor((began_at + lead.max_s - timer.last_at) / timer.period_s)
    first = max(missed + 1, covered)
    for steps in range(first, first + _TICKS_AHEAD):
        ticks, chance = timer.tick(steps), timer.chance(steps, missed)
        for tick in ticks:
            times = _likely_times(tick, steps, lead.max_s - lead.min_s)
            for earliest, latest in times:
                opens_at, closes_at = latest - lead.max_s, earliest - lead.min_s
                # Once the window has closed, an early start still helps while half of the lead is left.
                if began_at < opens_at - 1e-6 and now <= closes_at + lead.min_s / 2:
                    yield closes_at, opens_at, chance / len(ticks) / len(times)


def _likely_times(tick: Tick, steps: int, room_s: float) -> list[tuple[float, float]]:
    """One range, if a single retrieval can cover the tick's jitter. If not, a range for each past error."""
    errors_s = tick.errors_s
    mean_s = sum(map(abs, errors_s)) / len(errors_s) if errors_s else 0.0
    spread_s = _SPREAD_ERRORS * mean_s * math.sqrt(steps) * (1 + 2 / (len(errors_s) + 1))
    if 2 * spread_s <= room_s or len(errors_s) < _MIN_ERRORS_TO_SAMPLE:
        spread_s = min(spread_s, room_s / 2)
        return [(tick.at - spread_s, tick.at + spread_s)]
    return [(tick.at + error_s - room_s / 8, tick.at + error_s + room_s / 8) for error_s in errors_s]


def merge(windows: list[Window]) -> Iterator[Window]:
    """The windows of the fewest retrievals that serve all of `windows`, soonest first."""
    waiting = sorted(windows)
    while waiting:
        closes_at = waiting[0].closes_at
        served = [window for window in waiting if window.opens_at <= closes_at + 1e-6]
        waiting = [window for window in waiting if window.opens_at > closes_at + 1e-6]
        chance = min(1.0, sum(window.chance for window in served))
        if chance:
            yield Window(
                closes_at,
                max(window.opens_at for window in served),
                chance,
                sum(window.chance * window.stake for window in served) / chance,
                max(window.band for window in served),
            )


def start_at(window: Window, latency: LatencyDistribution) -> float:
    """Late in the window, so that the value serves others for longest, but not at its very end."""
    return window.closes_at - min((window.closes_at - window.opens_at) / 2, latency.typical_s / 2)
