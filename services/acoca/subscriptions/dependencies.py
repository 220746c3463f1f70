"""What the subscriptions of one gateway share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from acoca.config import LiveConfig
from acoca.domain.clock import Clock
from acoca.interfaces.query import QueryExecution
from acoca.interfaces.records import Journal
from acoca.interfaces.registry import Admission
from acoca.subscriptions.callbacks import Callbacks
from acoca.subscriptions.change_watcher import InputWatch
from acoca.subscriptions.lease import Lease
from acoca.subscriptions.store import Shelf
from acoca.subscriptions.streams import Streams


@dataclass(frozen=True, slots=True)
class Parts:
    config: LiveConfig
    admission: Callable[[], Admission]
    query: QueryExecution
    journal: Journal
    shelf: Shelf
    lease: Lease
    inputs: InputWatch
    streams: Streams
    callbacks: Callbacks
    clock: Clock
    rng: Random
