"""One connection to a broker, whose messages are acknowledged by the caller, and wait in bounded memory.

aiomqtt 2 acknowledges a message on arrival, drops messages when its queue is full, and leaves its socket open
if a login is cancelled. So this takes over its handling of the socket, through the paho client within it.
"""

from __future__ import annotations

import asyncio
import logging
import secrets
import socket
import ssl
from collections import deque
from collections.abc import AsyncIterator, Awaitable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import aiomqtt
from msgspec import Struct
from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from acoca.config.ingest import MAX_MESSAGE_BYTES, Ingest
from acoca.domain.clock import Clock
from acoca.domain.freshness import is_from_the_future
from acoca.resolver.ingest.mqtt import faults
from acoca.resolver.ingest.mqtt.backlog import BacklogWatch
from acoca.resolver.ingest.mqtt.faults import BrokerError, VersionRefused
from acoca.resolver.ingest.mqtt.tls import broker_context

WINDOW = 500
MAX_WAITING = 2 * WINDOW
MAX_WAITING_BYTES = 8 * 2**20
SESSION_EXPIRY_S = 7 * 86_400

_PING_EVERY_S = 1.0
_PATIENCE_PINGS = 10
_PACKETS_PER_TURN = 50
_HEADER_BYTES = 2**17
_TICK_S = 1e-6

_T = TypeVar("_T")

# paho logs each packet, and errors that the provider's health explains better.
_silent = logging.Logger(__name__, logging.CRITICAL + 1)


class BrokerMessage(Struct, frozen=True, gc=False):
    """A message as it was delivered. `packet_id` is 0 for QoS 0.

    It was published after `sent_after`, and just before `received_at` unless it `may_have_waited`.
    """

    topic: str
    payload: bytes
    content_type: str
    is_retained: bool
    packet_id: int
    is_redelivery: bool
    received_at: float
    sent_after: float
    may_have_waited: bool


class ResumedSession(NamedTuple):
    """A session that the broker keeps between connections. Its queue was empty at `empty_at`."""

    client_id: str
    empty_at: float


def new_client_id() -> str:
    """Of the 23 letters and digits that every broker must accept."""
    return f"acoca{secrets.token_hex(9)}"


@asynccontextmanager
async def connected(
    settings: Ingest, clock: Clock, session: ResumedSession | None = None
) -> AsyncIterator[BrokerConnection]:
    """Speaks MQTT 5, or else 3.1.1. With no `session`, the broker keeps nothing. Raises `ProvidersFailed`."""
    context = await asyncio.to_thread(broker_context, settings.tls) if settings.broker.is_tls else None
    connection = BrokerConnection(settings, context, clock, session, is_v5=True)
    try:
        try:
            await connection.open()
        except VersionRefused:
            connection.close()
            connection = BrokerConnection(settings, context, clock, session, is_v5=False)
            await connection.open()
        yield connection
    finally:
        connection.close()


class BrokerConnection(aiomqtt.Client):
    """Made by `connected`. Once it has ended, whatever waits on it raises `BrokerError`."""

    def __init__(
        self,
        settings: Ingest,
        context: ssl.SSLContext | None,
        clock: Clock,
        session: ResumedSession | None,
        *,
        is_v5: bool,
    ) -> None:
        broker, properties = settings.broker, Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = WINDOW
        # Not `message_size`: the broker drops what is larger without a word, and it could not be counted.
        properties.MaximumPacketSize = MAX_MESSAGE_BYTES + _HEADER_BYTES
        properties.SessionExpiryInterval = SESSION_EXPIRY_S if session else 0
        v5: dict[str, Any] = {"clean_start": not session, "properties": properties}
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=session.client_id if session else new_client_id(),
            protocol=aiomqtt.ProtocolVersion.V5 if is_v5 else aiomqtt.ProtocolVersion.V311,
            tls_context=context,
            logger=_silent,
            **(v5 if is_v5 else {"clean_session": not session}),
        )
        self._client.manual_ack_set(True)
        self._client._handle_pingresp = self._on_pong  # type: ignore[method-assign]
        self.has_session = self._is_paused = False
        self._is_v5, self._is_tls, self._clock = is_v5, broker.is_tls, clock
        self._backlog = BacklogWatch(session.empty_at if session else 0.0, WINDOW)
        self._waiting: deque[BrokerMessage] = deque()
        self._waiting_bytes = self._silent_pings = self._unsent_pings = 0
        self._last_received_at = 0.0
        self._arrived = asyncio.Event()
        self._ended: asyncio.Future[BrokerError] = self._loop.create_future()
        self._fileno: int | None = None
        self._timer: asyncio.TimerHandle | None = None

    @property
    def caught_up_at(self) -> float:
        """Every message that the broker still holds for the session was published after this."""
        return self._backlog.caught_up_at

    async def open(self) -> None:
        # In a thread of its own, as brokers that do not answer would use up the loop's few.
        executor = ThreadPoolExecutor(1, "mqtt-connect")
        connecting = executor.submit(self._client_connect)
        executor.shutdown(wait=False)
        try:
            await asyncio.wrap_future(connecting)
        except (OSError, UnicodeError) as error:
            raise faults.unreachable(error) from None
        except asyncio.CancelledError:
            connecting.add_done_callback(lambda _: self._client._sock_close())
            raise
        if not isinstance(sock := self._client.socket(), socket.socket):
            raise faults.closed_at_once(is_tls=self._is_tls)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._fileno = sock.fileno()
        self._loop.add_reader(self._fileno, self._read)
        self._write()
        self._timer = self._loop.call_later(_PING_EVERY_S, self._keep_alive)
        await self._unless_ended(self._connected)
        self._ping()

    def close(self) -> None:
        if self._fileno is not None and self._client.is_connected():
            self._client.disconnect()
            self._write()
        if self._fileno is not None:  # or else the thread that connects may still have the socket
            self._end(faults.closed(None))

    async def listen_to(self, topic_filter: str, *, wants_retained: bool = True) -> int:
        """Subscribes, and returns the QoS granted. A new subscription gets retained messages in any case."""
        options = SubscribeOptions(qos=1, retainHandling=0 if wants_retained else 1)
        asked: dict[str, Any] = {"options": options} if self._is_v5 else {"qos": 1}
        [granted] = await self._unless_ended(self.subscribe(topic_filter, **asked))
        assert isinstance(granted, ReasonCode)
        if granted.is_failure:
            raise faults.subscription_refused(granted)
        return granted.value

    async def stop_listening_to(self, topic_filter: str) -> None:
        await self._unless_ended(self.unsubscribe(topic_filter))

    async def waiting(self, timeout_s: float) -> list[BrokerMessage]:
        """The oldest messages that are not acknowledged. Waits up to `timeout_s` for one."""
        if not self._waiting and not self._ended.done():
            self._arrived.clear()
            timer = self._loop.call_later(timeout_s, self._arrived.set)
            try:
                await self._arrived.wait()
            finally:
                timer.cancel()
        # Messages that came before the end are still given, as those of QoS 0 will not come again.
        if self._ended.done() and not self._waiting:
            raise self._ended.result()
        return list(islice(self._waiting, WINDOW))

    def acknowledge(self) -> None:
        """Releases the oldest message: MQTT wants acknowledgements in order. Follow it with `flush`."""
        message = self._waiting.popleft()
        self._waiting_bytes -= len(message.payload) + len(message.topic)
        if message.packet_id and self._fileno is not None:
            self._client.ack(message.packet_id, 1)
            self._backlog.note_acknowledgement()

    def flush(self) -> None:
        """Sends the acknowledgements, and reads on if they made room."""
        if self._backlog.is_behind and not self._backlog.awaits_pong:
            self._ping()
        self._write()
        if self._is_paused and not self._is_full and self._fileno is not None:
            self._is_paused = False
            self._loop.add_reader(self._fileno, self._read)
            self._loop.call_soon(self._read)  # TLS may hold bytes that the socket no longer shows

    @property
    def _is_full(self) -> bool:
        return len(self._waiting) >= MAX_WAITING or self._waiting_bytes >= MAX_WAITING_BYTES

    async def _unless_ended(self, operation: Awaitable[_T]) -> _T:
        doing = asyncio.ensure_future(operation)
        try:
            await asyncio.wait((doing, self._ended), return_when=asyncio.FIRST_COMPLETED)
        finally:
            doing.cancel()
        if doing.done() and not doing.cancelled() and not doing.exception():
            return doing.result()
        raise self._ended.result() if self._ended.done() else BrokerError("the broker does not answer")

    def _end(self, error: BrokerError) -> None:
        self._note_end(error)
        self._client._sock_close()

    def _note_end(self, error: BrokerError) -> None:
        """For paho's callbacks, which hold a lock that closing the socket takes. paho then closes it."""
        if not self._ended.done():
            self._ended.set_result(error)
            self._arrived.set()
        if self._timer:
            self._timer.cancel()

    def _read(self) -> None:
        self._silent_pings = 0
        for _ in range(_PACKETS_PER_TURN):
            if self._fileno is None or self._is_full:
                break
            count = len(self._waiting)
            try:
                self._client.loop_read()
            except Exception:  # paho raises several kinds for a packet that it cannot decode
                self._end(BrokerError("the server's reply is not valid MQTT"))
            if len(self._waiting) == count:
                break
        if self._fileno is not None and self._is_full:
            self._is_paused = True
            self._loop.remove_reader(self._fileno)
        elif isinstance(sock := self._client.socket(), ssl.SSLSocket) and sock.pending():
            self._loop.call_soon(self._read)

    def _write(self) -> None:
        if self._fileno is not None:
            self._client.loop_write()

    def _keep_alive(self) -> None:
        """Counts its turns and not the time, so that a stall of this process is not blamed on the broker."""
        self._timer = self._loop.call_later(_PING_EVERY_S, self._keep_alive)
        self._silent_pings += not self._is_paused
        self._unsent_pings += 1
        if self._silent_pings > _PATIENCE_PINGS:
            self._end(BrokerError("the broker does not answer"))
        elif not self._backlog.awaits_pong or self._unsent_pings >= _PATIENCE_PINGS:
            self._ping()

    def _ping(self) -> None:
        if self._fileno is not None and self._connected.done():
            self._unsent_pings = 0
            oldest_after = self._waiting[0].sent_after if self._waiting else self._backlog.empty_at
            self._backlog.note_ping(self._clock(), oldest_after)
            self._client._send_pingreq()
            self._write()

    def _on_pong(self) -> MQTTErrorCode:
        self._backlog.note_pong()
        if self._backlog.is_behind and not self._waiting and not self._backlog.awaits_pong:
            self._loop.call_soon(self._ping)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        # Readings with no time of their own are ordered by their arrival, so no two may share one.
        now, next_at = self._clock(), self._last_received_at + _TICK_S
        now = self._last_received_at = now if is_from_the_future(next_at, now) else max(now, next_at)
        topic = message._topic.decode(errors="replace")
        self._waiting.append(
            BrokerMessage(
                topic,
                bytes(message.payload),
                getattr(message.properties, "ContentType", ""),
                bool(message.retain),
                message.mid if message.qos else 0,
                bool(message.dup),
                now,
                self._backlog.empty_at,
                self._backlog.may_have_waited(now),
            )
        )
        self._waiting_bytes += len(message.payload) + len(topic)
        if message.qos:
            self._backlog.note_message()
        self._arrived.set()

    def _on_connect(
        self, client: paho.Client, userdata: Any, flags: Any, reason_code: ReasonCode, properties: Any = None
    ) -> None:
        if reason_code.is_failure:
            self._note_end(faults.refused(reason_code))
        elif not self._connected.done():
            self.has_session = flags.session_present
            if not self.has_session:
                self._backlog.start_empty(self._clock())
            self._connected.set_result(None)

    def _on_disconnect(
        self, client: paho.Client, userdata: Any, flags: Any, reason_code: ReasonCode, properties: Any = None
    ) -> None:
        if not self._connected.done() or self._connected.cancelled():
            self._note_end(faults.closed_at_once(is_tls=self._is_tls))
        else:
            self._note_end(faults.closed(reason_code if flags.is_disconnect_packet_from_server else None))

    # Until `_fileno` is set, paho calls these from the thread that connects, and they must do nothing.

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        pass

    def _on_socket_close(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if self._fileno is not None:
            self._loop.remove_reader(self._fileno)
            self._fileno = None

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if self._fileno is not None:
            self._loop.add_writer(self._fileno, self._write)

    def _on_socket_unregister_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if self._fileno is not None:
            self._loop.remove_writer(self._fileno)
