"""The planner's checkpoint: what takes long to learn again, kept across a restart as JSON."""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from acoca.agent.planner.day_profile import DayProfile, DayShape
from acoca.agent.planner.policy import Planner
from acoca.agent.planner.quotas.price import BANDS, STEPS, DemandHistory
from acoca.agent.planner.timers.timer import Timer
from acoca.checkpoint_file import read_checkpoint, require_format, write_checkpoint
from acoca.domain.clock import Clock
from acoca.domain.context import Source

FORMAT = 1
FILE_NAME = "planner.json"
SAVE_EVERY_S = 300.0
MAX_SAVED = 10_000
"""Sources, and timed streams: those asked for most recently."""

_Positive = Annotated[float, Meta(gt=0)]


class _Versioned(Struct):
    format: int


class _Rate(Struct, array_like=True):
    source: Source
    arrivals: _Positive
    seconds: _Positive


class _Stream(Struct):
    """A lifetime of None is static."""

    sla: str
    lifetimes_s: list[tuple[Source, float | None]]
    timers: list[Timer]


class _Quota(Struct):
    provider: str
    key: str
    period_s: _Positive
    means: list[list[float]]
    periods: list[int]


class _Saved(_Versioned):
    """`lowest_worth` is the floor of the bands that `quotas` are counted in."""

    days: dict[str, DayShape]
    rates: list[_Rate]
    streams: list[_Stream]
    lowest_worth: float
    quotas: list[_Quota]


@contextlib.asynccontextmanager
async def checkpointed(planner: Planner, folder: Path, clock: Clock) -> AsyncIterator[None]:
    """Restores the planner, and saves it every few minutes and at the end."""
    path, loop = folder / FILE_NAME, asyncio.get_running_loop()
    read_checkpoint(path, lambda content: restore(planner, path, content, clock()))

    async def save() -> None:
        await loop.run_in_executor(writer, partial(write_checkpoint, path, encode(planner)))

    async def save_often() -> None:
        while True:
            await asyncio.sleep(SAVE_EVERY_S)
            await save()

    with ThreadPoolExecutor(1) as writer:  # One thread, so that the last save follows any before it.
        saving = asyncio.create_task(save_often())
        try:
            yield
        finally:
            saving.cancel()
            await save()


def encode(planner: Planner) -> bytes:
    demand = planner.demand
    recent = islice(reversed(demand.sources.values()), MAX_SAVED)
    rates = [_Rate(state.source, *state.rate.run) for state in recent if state.queries > 1]
    rates += (
        _Rate(source, *run) for source, run in islice(demand.saved_rates.items(), MAX_SAVED - len(rates))
    )
    streams = [
        _Stream(stream.sla, list(stream.lifetimes_s.items()), stream.timers)
        for stream in demand.timers.timed_streams()[-MAX_SAVED:]
    ]
    quotas = [
        _Quota(provider, key, history.period_s, history.means.round(3).tolist(), history.periods.tolist())
        for (provider, key), history in planner.quotas.histories.items()
    ]
    days = {provider: day.shape for provider, day in demand.days.items()}
    return msgspec.json.encode(_Saved(FORMAT, days, rates, streams, planner.quotas.bands.lowest, quotas))


def restore(planner: Planner, path: Path, content: bytes, now: float) -> None:
    require_format(path, msgspec.json.decode(content, type=_Versioned).format, FORMAT)
    saved, demand = msgspec.json.decode(content, type=_Saved), planner.demand
    histories = {(each.provider, each.key): _history(each, now) for each in saved.quotas}
    if saved.lowest_worth == planner.quotas.bands.lowest:
        planner.quotas.histories = histories
    demand.days = {provider: DayProfile(now, shape) for provider, shape in saved.days.items()}
    demand.saved_rates = {rate.source: (rate.arrivals, rate.seconds) for rate in saved.rates}
    for each in saved.streams:
        lifetimes_s = {source: lifetime_s or math.inf for source, lifetime_s in each.lifetimes_s}
        demand.timers.set_timers(demand.timers.stream(each.sla, lifetimes_s), each.timers)


def _history(saved: _Quota, now: float) -> DemandHistory:
    history = DemandHistory(saved.period_s, now)
    history.means = np.array(saved.means, dtype=np.float64).reshape(STEPS, BANDS)
    history.periods = np.array(saved.periods, dtype=np.int64).reshape(STEPS)
    return history
