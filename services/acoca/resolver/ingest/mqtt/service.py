"""The subscribers of all providers that have `ingest.mqtt`, kept in step with the configuration."""

from __future__ import annotations

import asyncio

from acoca.config import Config, LiveConfig, Provider
from acoca.domain.clock import Clock
from acoca.interfaces.records import Documents
from acoca.resolver.ingest.receiver import Receiver
from acoca.resolver.ingest.service import IngestService

_Wanted = tuple[Receiver, object]


class MqttService:
    """Make it after `ingest`, whose receivers must follow a change of configuration first."""

    def __init__(self, config: LiveConfig, ingest: IngestService, documents: Documents, clock: Clock) -> None:
        self._config = config
        self._ingest = ingest
        self._documents = documents
        self._clock = clock
        self._wanted: dict[str, _Wanted] = {}
        self._running: dict[str, tuple[_Wanted, asyncio.Task[None]]] = {}
        self._changed = asyncio.Event()
        config.follow(self._reconfigure)

    async def run(self) -> None:
        try:
            while True:
                await self._stop([n for n, (had, _) in self._running.items() if self._wanted.get(n) != had])
                for name in self._wanted.keys() - self._running.keys():
                    self._start(name)
                await self._changed.wait()
                self._changed.clear()
        finally:
            await self._stop(list(self._running))

    def _reconfigure(self, config: Config) -> None:
        self._wanted = {}
        for name, provider in config.providers.items():
            if provider.ingest and provider.ingest.mqtt:
                self._wanted[name] = self._ingest.receivers[name], _connection_of(provider)
        self._changed.set()

    def _start(self, name: str) -> None:
        # Imported here, so that a platform with no broker does not load an MQTT client.
        from acoca.resolver.ingest.mqtt.subscriber import MqttSubscriber

        wanted, provider = self._wanted[name], self._config.current.providers[name]
        subscriber = MqttSubscriber(provider, wanted[0], self._documents, self._clock)
        self._running[name] = wanted, asyncio.create_task(subscriber.run())

    async def _stop(self, names: list[str]) -> None:
        for name in names:
            self._running[name][1].cancel()
        if names:
            await asyncio.wait([self._running[name][1] for name in names])
        for name in names:
            (receiver, _), _ = self._running.pop(name)
            receiver.connection_fault = None


def _connection_of(provider: Provider) -> object:
    """The settings whose change needs a new connection."""
    assert provider.ingest
    return provider.ingest.broker, provider.ingest.topic, provider.ingest.client_id, provider.ingest.tls
