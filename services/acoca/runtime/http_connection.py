"""uvicorn's HTTP connection, with the bounds that it lacks: on headers, and on a peer's slowness.

This extends uvicorn's internals, for which it has no options. Each override names the test in
`tests/runtime/test_http_server.py` that needs it, or what it saves. Savings are the server's CPU time for a
request to a trivial app, 21 µs in all: the median of 7 rounds of 6,400 requests on 16 loopback connections.
"""

from __future__ import annotations

from functools import partial
from math import inf
from time import monotonic
from typing import Any, Literal

import httptools
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol, RequestResponseCycle

from acoca.domain.quantities import format_duration
from acoca.gateway.arrival import HAS_GONE, RECEIVED_AT
from acoca.gateway.ngsi_v2.paths import PREFIX as NGSI_PREFIX
from acoca.gateway.problems import closing_problem
from acoca.gateway.proxy.mount import PREFIX as PROXY_PREFIX
from acoca.gateway.proxy.mount import mount_at_root
from acoca.gateway.query_endpoint import PATH, SEND_WHOLE, WHOLE_BODY
from acoca.gateway.readings_endpoint import is_readings_path
from acoca.gateway.send_buffers import BUFFERS, SMALL_REPLY_BYTES, SendBuffers
from acoca.runtime.header_case import keeping_case
from acoca.runtime.options import root_proxy
from acoca.runtime.shared_task import SharedTask
from acoca.runtime.socket_wait import socket_wait_s

Phase = Literal["idle", "headers", "body", "working", "writing"]

TIMEOUT_S: dict[Phase, float] = {"idle": 75.0, "headers": 10.0, "body": 30.0, "writing": 30.0}
"""Idle is longer than the minute for which load balancers commonly keep a connection."""

MAX_HEADER_BYTES = 64 * 2**10
MAX_PIPELINED = 1_024

_SLICE_BYTES = 8 * 2**10
_NEGLIGIBLE_WAIT_S = 0.005
_start_request = HttpToolsProtocol._start_asgi_task
_take_body = HttpToolsProtocol.on_body
_end_request = HttpToolsProtocol.on_message_complete
_take_headers = HttpToolsProtocol.on_headers_complete


def _send_whole(cycle: RequestResponseCycle, fields: bytes, body: bytes) -> bool:
    """Sends a 200 response in one write. False if it has to go through ASGI, which can wait or close.

    uvicorn checks each header, and writes the head and the body apart: two system calls, and two packets.
    """
    # test_a_query_is_answered_alike_whether_or_not_the_connection_stays_open
    if not cycle.keep_alive or cycle.flow.write_paused or cycle.transport.is_closing():
        return False
    parts = [STATUS_LINE[200]]
    for name, value in cycle.default_headers:
        parts += name, b": ", value, b"\r\n"
    parts += fields, b"\r\n", body
    cycle.response_started = cycle.response_complete = True
    cycle.transport.write(b"".join(parts))
    cycle.on_response()
    return True


class BoundedConnection(HttpToolsProtocol):
    """An HTTP/1.1 connection with size limits and timeouts. It keeps no timer: call `review` regularly."""

    _header_bytes = 0
    _plain_head = b""
    """The head of a request that offered an upgrade, less the offer, until it is parsed again."""
    _state: tuple[Phase, int, int] | None = None
    _state_since = 0.0
    _answered = 0
    _answered_at = -inf

    def __init__(self, buffers: SendBuffers, queries: SharedTask, **options: Any) -> None:
        super().__init__(**options)
        self._buffers = buffers
        self._queries = queries
        self._root_proxy = root_proxy()
        self._answering: Scope = {}

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        transport.set_write_buffer_limits(SMALL_REPLY_BYTES, 0)
        self._socket = transport.get_extra_info("socket")
        self._is_closing = transport.is_closing

    def connection_lost(self, exc: Exception | None) -> None:
        self._buffers.release(self)
        super().connection_lost(exc)

    def pause_writing(self) -> None:
        # test_replies_that_wait_for_a_reader_are_bounded
        self._buffers.hold(self, self._answering, self.transport.get_write_buffer_size())
        super().pause_writing()

    def resume_writing(self) -> None:
        self._buffers.release(self)
        super().resume_writing()

    def _start_asgi_task(self, cycle: Any, app: Any) -> None:
        # test_a_pipelined_request_waits_until_the_last_reply_is_read
        scope = self._answering = cycle.scope
        scope[BUFFERS], scope[HAS_GONE] = self._buffers, self._is_closing
        if scope["path"].startswith(NGSI_PREFIX):
            app = partial(keeping_case, app)
        if self.flow.write_paused:
            _start_request(self, cycle, partial(self._once_drained, cycle, app))
        elif scope["path"] == PATH and scope["method"] == "POST":
            self._queries.start(partial(cycle.run_asgi, app))
        else:
            _start_request(self, cycle, app)

    async def _once_drained(self, cycle: Any, app: Any, *arguments: Any) -> None:
        await self.flow.drain()
        if self.transport.is_closing():
            cycle.disconnected = True  # uvicorn tells only the last request of a pipeline
        else:
            await app(*arguments)

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT":
            self._plain_head = self._head_without_upgrade()
            return
        _take_headers(self)
        scope: Any = self.scope
        if self._root_proxy:
            mount_at_root(scope, self._root_proxy)
        if scope["path"] == PATH and scope["method"] == "POST":
            scope[SEND_WHOLE] = partial(_send_whole, self.cycle)
        elif scope["path"].startswith(PROXY_PREFIX):
            self.cycle.default_headers = []  # a proxied reply has the API's own Date
            scope[SEND_WHOLE] = partial(_send_whole, self.cycle)
        elif scope["method"] == "POST" and is_readings_path(scope["path"]):
            scope[SEND_WHOLE] = partial(_send_whole, self.cycle)

    def on_message_complete(self) -> None:
        # test_a_request_is_timed_from_its_last_byte, test_the_wait_behind_a_pipelined_request_is_not_counted
        if self._plain_head:
            return
        _end_request(self)
        scope: Any = self.scope
        # test_a_whole_body_is_offered_only_before_any_of_it_is_read
        if SEND_WHOLE in scope and not self.flow.read_paused:  # only `receive` would resume reading
            scope[WHOLE_BODY] = self.cycle.body
        # Time behind the peer's own earlier requests is left out: it could stretch that by not reading.
        if not (self.pipeline or self.flow.write_paused):
            now = monotonic()
            idle_s = now - self._answered_at
            waited_s = min(idle_s, socket_wait_s(self._socket)) if idle_s > _NEGLIGIBLE_WAIT_S else 0.0
            scope[RECEIVED_AT] = now - waited_s

    def data_received(self, data: bytes) -> None:
        # test_what_cannot_be_a_request_gets_a_problem, test_an_endless_pipeline_is_cut_off
        if len(data) > _SLICE_BYTES:
            # So that headers are measured as they are parsed, even if they came all at once.
            for start in range(0, len(data), _SLICE_BYTES):
                if not self.transport.is_closing():
                    self.data_received(data[start : start + _SLICE_BYTES])
            return
        self._header_bytes += len(data)
        cycle = self.cycle
        self._feed(data)
        if self.cycle is not cycle:
            self._header_bytes = 0
            if len(self.pipeline) > MAX_PIPELINED:
                self.transport.abort()
        elif self._header_bytes >= MAX_HEADER_BYTES:  # A chunked body's trailers count too.
            self._refuse(431, f"The URL and the headers are larger than {MAX_HEADER_BYTES} bytes.")

    def _feed(self, data: bytes) -> None:
        """An offer to upgrade is ignored, as RFC 9110 allows.

        The parser takes all that follows such a head for another protocol, the body included. So a new
        parser is given the request again, without the offer.
        """
        # test_an_offer_to_upgrade_is_ignored
        while data:
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserError:
                return self._refuse(400, "The request is not valid HTTP.")
            except httptools.HttpParserUpgrade as upgrade:
                if not self._plain_head:  # CONNECT, after which nothing is HTTP
                    return None
                data, self._plain_head = self._plain_head + data[upgrade.args[0] :], b""
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
        return None

    def _head_without_upgrade(self) -> bytes:
        start = b"%b %b HTTP/%b" % (
            self.parser.get_method(),
            self.url,
            self.parser.get_http_version().encode(),
        )
        fields = [b"%b: %b" % field for field in self.headers if field[0].strip() != b"upgrade"]
        return b"\r\n".join([start, *fields, b"\r\n"])

    def on_body(self, body: bytes) -> None:
        # test_large_bodies_and_pipelines_are_no_large_headers
        self._header_bytes = 0
        _take_body(self, body)

    def on_response_complete(self) -> None:
        # Skips uvicorn's keep-alive timer, which saves 2 µs. `review` closes idle connections.
        self._answered += 1
        self._answered_at = monotonic()
        if self.pipeline:
            super().on_response_complete()
        elif not self.transport.is_closing():
            self.flow.resume_reading()

    def review(self, now: float, timeouts_s: dict[Phase, float]) -> None:
        """End the connection if it has been in one phase of one request for too long."""
        # test_a_slow_peer_is_disconnected_but_a_slow_answer_is_not
        unsent_bytes = self.transport.get_write_buffer_size()
        phase: Phase = "writing" if unsent_bytes else self._phase()
        if (state := (phase, self._answered, unsent_bytes)) != self._state:
            self._state, self._state_since = state, now
        elif phase != "working" and now - self._state_since >= timeouts_s[phase]:
            if phase == "writing":
                self.transport.abort()  # Closing would wait for it to read.
            elif phase == "idle":
                self.transport.close()
            else:
                limit = format_duration(timeouts_s[phase])
                self._refuse(
                    408,
                    f"The request's {phase} took longer than {limit} to arrive.",
                )

    def _phase(self) -> Phase:
        cycle = self.cycle
        if cycle and not cycle.response_complete:
            return "body" if cycle.more_body and not (self.pipeline or cycle.response_started) else "working"
        return "idle" if self.scope is (cycle.scope if cycle else None) else "headers"

    def _refuse(self, status: int, detail: str) -> None:
        cycle = self.cycle
        # Otherwise the peer would take it for part of an answer, or for an earlier request's.
        if not cycle or (self._phase() == "body" if cycle.scope is self.scope else cycle.response_complete):
            self.transport.write(STATUS_LINE[status] + closing_problem(status, detail))
        self.transport.close()
