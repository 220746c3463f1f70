"""The services and state that one gateway's subscriptions share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from acoca.config import LiveConfig
from acoca.domain.clock import Clock
from acoca.domain.money import Micros
from acoca.interfaces.query import QueryExecution
from acoca.interfaces.records import Journal
from acoca.interfaces.registry import Admission
from acoca.subscriptions.callbacks import Callbacks
from acoca.subscriptions.change_watcher import ChangeWatcher
from acoca.subscriptions.lease import Lease
from acoca.subscriptions.store import SubscriptionStore
from acoca.subscriptions.streams import Streams

CountBaseline = Callable[[str, str, int, Micros], None]
"""Takes a consumer, an SLA, and the calls and cost that an evaluation would have had without a cache."""


@dataclass(frozen=True, slots=True)
class SubscriptionDependencies:
    config: LiveConfig
    admission: Callable[[], Admission]
    query: QueryExecution
    journal: Journal
    store: SubscriptionStore
    lease: Lease
    inputs: ChangeWatcher
    streams: Streams
    callbacks: Callbacks
    clock: Clock
    rng: Random
    count_baseline: CountBaseline
