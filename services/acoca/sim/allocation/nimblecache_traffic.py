"""The NimbleCache paper's applications: bursty producers, Poisson consumers, and a FIFO cache for each.

The network's five features are requests a second (r), requests for one value (τ), slots written a second
(f), the time to a value's first request (t), and its lifetime (l).

Items enter the cache as they are produced. Producers: a mean of 14 to 22 items a second. Each wakes for 0.4
s at ten times its mean, then sleeps for 3.6 s; both times vary by ±10%. An application needs at most 300
slots. The paper gives no rates.

Consumers: r is 5 to 20, τ 1 to 5, and t and l 1 to 10 s with t < l. Requests are Poisson while any item is
between t and l old, and pick evenly among those. Only a share r/(τf) of the items is ever wanted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acoca.allocation.allocator import Events, ServiceDemand

TARGET_HIT_RATIO = 1.0
ITEMS_PER_S = (14.0, 22.0)
PEAK_TO_MEAN = 10
CYCLE_S = 4.0
JITTER = 0.1
"""Each burst and each sleep is up to this much longer or shorter than the mean."""


class Application(NamedTuple):
    requests_per_s: float
    requests_per_item: float
    items_per_s: float
    first_request_s: float
    lifetime_s: float


def draw_application(rng: np.random.Generator) -> Application:
    """From the paper's ranges. An item is first asked for at least half a second before it expires."""
    first_request_s, last_s = sorted(rng.uniform(1, 9.5, 2))
    return Application(
        rng.uniform(5, 20), rng.uniform(1, 5), rng.uniform(*ITEMS_PER_S), first_request_s, last_s + 0.5
    )


@dataclass(frozen=True)
class ApplicationTraffic:
    """Items are numbered in the order of writing, and each request names one that is still alive."""

    lifetime_s: float
    written_at_s: NDArray[np.float64]
    asked_at_s: NDArray[np.float64]
    asked_items: NDArray[np.intp]

    def depths(self) -> NDArray[np.intp]:
        """For each request, the least slots with which FIFO still holds its item."""
        return np.searchsorted(self.written_at_s, self.asked_at_s, "right") - self.asked_items

    def hit_ratios(self, max_slots: int) -> NDArray[np.float64]:
        """By quota, from 0 to `max_slots`."""
        hits = np.bincount(self.depths(), minlength=max_slots + 1).cumsum()
        return np.asarray(hits[: max_slots + 1] / len(self.asked_items), np.float64)

    def statistics(self, quota_slots: int) -> ServiceDemand:
        """What a cache with this quota would have measured."""
        items, firsts = np.unique(self.asked_items, return_index=True)
        requests, hits = len(self.asked_items), int((self.depths() <= quota_slots).sum())
        return ServiceDemand(
            target_hit_ratio=TARGET_HIT_RATIO,
            quota_slots=quota_slots,
            occupied_slots=min(quota_slots, len(self.written_at_s)),
            requests=requests,
            hits=hits,
            miss_cost_micros=requests - hits,
            written_slots=len(self.written_at_s),
            mean_lifetime_s=self.lifetime_s,
            mean_first_request_s=float((self.asked_at_s[firsts] - self.written_at_s[items]).mean()),
            mean_requests_per_value=requests / len(items),
        )

    def events(self) -> Events:
        writes = len(self.written_at_s)
        keys = np.concatenate([np.arange(writes), self.asked_items])
        at_s = np.concatenate([self.written_at_s, self.asked_at_s])
        order = np.argsort(at_s, kind="stable")
        return Events(keys[order], at_s[order], is_write=order < writes, fresh_for_s=self.lifetime_s)


def draw_traffic(app: Application, duration_s: float, rng: np.random.Generator) -> ApplicationTraffic:
    """Requests are Poisson while there is anything to ask for, and pick evenly among the items of age t to l.

    Consumers want only as large a share of the items as gives each τ requests.
    """
    written_at_s = _bursts(app.items_per_s, duration_s, rng)
    wanted_share = app.requests_per_s / app.requests_per_item / app.items_per_s
    wanted = np.flatnonzero(rng.random(len(written_at_s)) < wanted_share)
    wanted_at_s = written_at_s[wanted]
    open_s = np.minimum(np.diff(wanted_at_s), app.lifetime_s - app.first_request_s).sum()
    at_s = np.sort(rng.uniform(0, duration_s, rng.poisson(app.requests_per_s * duration_s**2 / open_s)))
    oldest = np.searchsorted(wanted_at_s, at_s - app.lifetime_s, "right")
    beyond = np.searchsorted(wanted_at_s, at_s - app.first_request_s, "right")
    made = oldest < beyond
    return ApplicationTraffic(
        app.lifetime_s, written_at_s, at_s[made], wanted[rng.integers(oldest[made], beyond[made])]
    )


def _bursts(items_per_s: float, duration_s: float, rng: np.random.Generator) -> NDArray[np.float64]:
    cycles = math.ceil(duration_s / CYCLE_S / (1 - JITTER))
    awake_s, asleep_s = (
        CYCLE_S * share * rng.uniform(1 - JITTER, 1 + JITTER, cycles)
        for share in (1 / PEAK_TO_MEAN, 1 - 1 / PEAK_TO_MEAN)
    )
    awake_until_s = awake_s.cumsum()
    on_waking_clock_s = np.arange(0, awake_until_s[-1], 1 / (items_per_s * PEAK_TO_MEAN))
    slept_s = asleep_s.cumsum() - asleep_s
    at_s = on_waking_clock_s + slept_s[np.searchsorted(awake_until_s, on_waking_clock_s)]
    return np.asarray(at_s[at_s < duration_s], np.float64)
