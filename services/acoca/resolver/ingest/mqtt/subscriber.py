"""One provider's subscriber: holds its session, and acknowledges each message once it is durable."""

from __future__ import annotations

import asyncio
import logging
import time
import zlib
from contextlib import suppress
from typing import Any

from acoca.config import Provider
from acoca.domain.clock import Clock
from acoca.domain.errors import AcocaError, ProvidersFailed, TooManyRequests, Unavailable
from acoca.interfaces.ingest import IngestMessage
from acoca.interfaces.records import Documents
from acoca.resolver.ingest.mqtt.connection import (
    MAX_WAITING,
    BrokerConnection,
    BrokerMessage,
    ResumedSession,
    connected,
)
from acoca.resolver.ingest.mqtt.session import RENEW_S, LeaseLost, SessionLease
from acoca.resolver.ingest.mqtt.topic import TopicReader
from acoca.resolver.ingest.receiver import Receiver

FIRST_RETRY_S = 0.25
MAX_RETRY_S = 4.0

_STOP_S = 2.0
_NOT_CONNECTED = "not yet connected to the broker"
_RECORDS_DOWN = "messages wait in the broker, as the records are unavailable"
_SESSION_LOST = "the broker had no session for it, so any messages since the last connection are lost"
_ONLY_QOS_0 = "the broker grants only QoS 0, so messages are lost while it is not connected"

_log = logging.getLogger(__name__)


class MqttSubscriber:
    """Serves one revision of a provider, and one setting of its broker, until `run` is cancelled."""

    def __init__(self, provider: Provider, receiver: Receiver, documents: Documents, clock: Clock) -> None:
        assert provider.ingest
        self._name = receiver.source.provider
        self._settings = provider.ingest
        self._receiver = receiver
        self._reader = TopicReader(self._name, provider)
        self._lease = SessionLease(documents, self._name)
        self._clock = clock
        receiver.connection_fault = _NOT_CONNECTED

    async def run(self) -> None:
        try:
            while True:
                try:
                    await self._lease.acquire(on_standby=lambda: self._report(None))
                    await self._hold()
                except LeaseLost:
                    continue
                except Unavailable:
                    self._report(_RECORDS_DOWN)
                except AcocaError as error:
                    self._report(error.detail)
                except Exception:
                    _log.exception("the MQTT subscriber of %s crashed, and is started again", self._name)
                    self._report("its subscriber crashed; the log says why")
                await asyncio.sleep(RENEW_S)
        finally:
            with suppress(AcocaError, TimeoutError):
                async with asyncio.timeout(_STOP_S):
                    await self._lease.release()

    async def _hold(self) -> None:
        """Subscribes for as long as it has the lease. Raises `LeaseLost`."""
        tasks = [asyncio.create_task(self._keep_renewing()), asyncio.create_task(self._keep_connecting())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        done.pop().result()

    async def _keep_renewing(self) -> None:
        while True:
            await asyncio.sleep(RENEW_S / 2)
            if self._lease.is_due:
                with suppress(Unavailable):
                    await self._lease.renew()

    async def _keep_connecting(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            record, started_at = self._lease.record, time.monotonic()
            session = ResumedSession(self._settings.client_id or record.client_id, record.caught_up_at)
            try:
                async with connected(self._settings, self._clock, session) as connection:
                    await self._receive_from(connection)
            except ProvidersFailed as error:
                self._report(error.detail)
            has_lasted = time.monotonic() - started_at > MAX_RETRY_S
            retry_s = FIRST_RETRY_S if has_lasted else min(2 * retry_s, MAX_RETRY_S)
            await asyncio.sleep(retry_s)

    async def _receive_from(self, connection: BrokerConnection) -> None:
        if not connection.has_session:
            if self._lease.record.topic_filter:
                self._receiver.note_failure(_SESSION_LOST, is_failing=False)
            await self._save(topic_filter="", arrivals=())
        # The broker's answer may come behind its queue, so messages are taken meanwhile.
        subscribing = asyncio.create_task(self._subscribe(connection))
        try:
            while True:
                if messages := await connection.waiting(RENEW_S / 2):
                    await self._take(messages, connection)
                elif connection.caught_up_at > self._lease.record.caught_up_at:
                    await self._checkpoint(connection, [])
                if subscribing.done():
                    subscribing.result()
        finally:
            subscribing.cancel()
            await asyncio.gather(subscribing, return_exceptions=True)

    async def _subscribe(self, connection: BrokerConnection) -> None:
        record, revision = self._lease.record, self._receiver.source.revision
        topic_filter = self._reader.template.filter
        qos = await connection.listen_to(topic_filter, wants_retained=record.revision != revision)
        if record.topic_filter not in ("", topic_filter):
            await connection.stop_listening_to(record.topic_filter)
        await self._save(topic_filter=topic_filter, revision=revision)
        if not qos:
            self._receiver.note_failure(_ONLY_QOS_0, is_failing=False)
        self._report(None)

    async def _take(self, messages: list[BrokerMessage], connection: BrokerConnection) -> None:
        """Records their arrival first. If they come again after a crash, they then change nothing."""
        known = {(packet_id, checksum): at for packet_id, checksum, at in self._lease.record.arrivals}
        arrivals, batch = [], []
        for message in messages:
            key = message.packet_id, zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))
            first_received_at = known.get(key) if message.is_redelivery else None
            if message.packet_id and first_received_at is None:
                arrivals.append((*key, message.received_at))
            batch.append(self._reader.read(message, first_received_at))
        await self._checkpoint(connection, arrivals)
        # Those that must wait go on one by one, in order.
        for each, wait_s in zip(batch, await self._store_all(batch), strict=True):
            if wait_s is not None:
                connection.flush()
                while (wait_s := await self._store(each)) is not None:
                    await asyncio.sleep(wait_s)
            connection.acknowledge()
        connection.flush()

    async def _store_all(self, batch: list[IngestMessage | None]) -> list[float | None]:
        """At once, so that they share a commit. A stop lets them finish, or history would miss them."""
        storing = asyncio.gather(*map(self._store, batch))
        try:
            return await asyncio.shield(storing)
        except asyncio.CancelledError:
            await asyncio.wait([storing], timeout=_STOP_S)
            raise

    async def _store(self, message: IngestMessage | None) -> float | None:
        """None once it is stored, or refused for good and counted. Otherwise, how long to wait."""
        try:
            if message:
                await self._receiver.receive(message)
        except (TooManyRequests, Unavailable) as error:
            return error.retry_after_s or RENEW_S
        except AcocaError:
            pass
        except Exception:  # unacknowledged, it would come again for ever
            _log.exception("a message of %s could not be taken", self._name)
            self._receiver.note_failure("a message could not be taken; the log says why")
        return None

    async def _checkpoint(self, connection: BrokerConnection, arrivals: list[tuple[int, int, float]]) -> None:
        caught_up_at = connection.caught_up_at
        recent = [each for each in self._lease.record.arrivals if each[2] >= caught_up_at]
        await self._save(caught_up_at=caught_up_at, arrivals=(*recent, *arrivals)[-MAX_WAITING:])

    async def _save(self, **changes: Any) -> None:
        while True:
            try:
                await self._lease.renew(**changes)
                break
            except Unavailable:
                self._report(_RECORDS_DOWN)
                await asyncio.sleep(RENEW_S)
        if self._receiver.connection_fault == _RECORDS_DOWN:
            self._report(None)

    def _report(self, fault: str | None) -> None:
        former, self._receiver.connection_fault = self._receiver.connection_fault, fault
        if fault and fault != former:
            _log.warning("provider %s: %s", self._name, fault)
        elif former not in (fault, _NOT_CONNECTED):
            _log.info("provider %s: its messages are being received again", self._name)
