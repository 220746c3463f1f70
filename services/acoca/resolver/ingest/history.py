"""Hands pushed readings to history, gathered into snapshots. One for each message would cost too much."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable

import msgspec

from acoca.domain.context import Snapshot, Source
from acoca.interfaces.history import Recorder
from acoca.resolver.ingest.messages import PushedReading

_GATHER_S = 0.1
_MAX_GATHERED = 1_000


class PushedHistory:
    """Gathers the readings of one revision of a provider."""

    def __init__(self, recorder: Recorder, source: Source, attributes: tuple[str, ...]) -> None:
        self._recorder = recorder
        self._source = source
        self._attributes = attributes
        self._members = [msgspec.json.encode(name) + b":" for name in attributes]
        self._gathered: list[PushedReading] = []
        self._timer: asyncio.TimerHandle | None = None

    def add(self, readings: Iterable[PushedReading]) -> None:
        self._gathered += readings
        if len(self._gathered) >= _MAX_GATHERED:
            self.flush()
        elif self._gathered and self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_GATHER_S, self.flush)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        gathered, self._gathered, self._timer = self._gathered, [], None
        # A snapshot has an entity once, so its nth reading goes into the nth.
        snapshots: list[list[PushedReading]] = []
        counts: dict[str, int] = {}
        for reading in gathered:
            nth = counts[reading.id] = counts.get(reading.id, -1) + 1
            if nth == len(snapshots):
                snapshots.append([])
            snapshots[nth].append(reading)
        for readings in snapshots:
            self._recorder.record(self._snapshot(sorted(readings, key=lambda each: each.id)))

    def _snapshot(self, readings: list[PushedReading]) -> Snapshot:
        values = [
            b"{%b}" % b",".join([name + v for name, v in zip(self._members, each.values, strict=True) if v])
            for each in readings
        ]
        times = [min(each.stated_at, each.received_at) for each in readings]
        at = max(each.received_at for each in readings)
        return Snapshot(self._source, at, at, at, self._attributes, [e.id for e in readings], values, times)
