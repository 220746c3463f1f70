"""Ingest: the receivers of all pushed providers, kept in step with the configuration."""

from __future__ import annotations

import asyncio
import logging
from functools import partial

from acoca.config import Config, LiveConfig
from acoca.domain.clock import Clock
from acoca.domain.errors import NotFound, Unavailable
from acoca.interfaces.history import Recorder
from acoca.interfaces.ingest import IngestMessage, IngestReceipt, ReadingLog
from acoca.interfaces.resolver import ProviderHealth
from acoca.reading_log import attribute_keys
from acoca.resolver.ingest.receiver import Receiver
from acoca.resolver.ingest.writer import LogWriter

MAINTAIN_EVERY_S = 1.0

_log = logging.getLogger(__name__)


class IngestService:
    """Takes the messages of pushed providers. `run` must be running, for entities to expire."""

    def __init__(self, config: LiveConfig, log: ReadingLog, history: Recorder | None, clock: Clock) -> None:
        self._config = config
        self._log = log
        self._history = history
        self._clock = clock
        self.receivers: dict[str, Receiver] = {}
        config.follow(self._reconfigure)

    async def ingest(self, message: IngestMessage) -> IngestReceipt:
        """As `Resolver.ingest`."""
        if (receiver := self.receivers.get(message.provider)) is None:
            raise NotFound(f"no provider named {message.provider[:100]!r} has `ingest`")
        return await receiver.receive(message)

    def health(self) -> list[ProviderHealth]:
        dropped = self._history.dropped if self._history else {}
        return [receiver.health(dropped.get(name, 0)) for name, receiver in self.receivers.items()]

    async def run(self) -> None:
        while True:
            await self.maintain()
            await asyncio.sleep(MAINTAIN_EVERY_S)

    async def maintain(self) -> None:
        for name, receiver in list(self.receivers.items()):
            try:
                await receiver.writer.maintain()
            except Unavailable as error:
                _log.debug("the readings of %s cannot be maintained: %s", name, error.detail)

    async def close(self) -> None:
        for receiver in list(self.receivers.values()):
            await receiver.writer.close()
            receiver.flush_history()

    def _reconfigure(self, config: Config) -> None:
        former, self.receivers = self.receivers, {}
        for name, provider in config.providers.items():
            if not provider.ingest:
                continue
            receiver = former.get(name)
            if receiver and receiver.writer.attributes != attribute_keys(provider):
                receiver = None  # also for a new order, which keeps the revision
            if receiver is None or receiver.source.revision != provider.revision:
                if receiver:
                    writer = receiver.writer
                else:
                    purged_at = partial(self._config.readings_purged_at, name)
                    writer = LogWriter(name, provider, self._log, self._clock, purged_at)
                receiver = Receiver(name, provider, writer, self._history, self._clock)
            receiver.reconfigure(provider)
            self.receivers[name] = receiver
