"""The gateway's end of the stream of queries."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import Callable
from typing import Any

import grpc

from acoca.config import LiveConfig
from acoca.domain.asker import ASKER_HAS_GONE
from acoca.domain.errors import BadRequest, Unavailable
from acoca.interfaces.query import Answer, QueryRequest
from acoca.rpc.problems import Lost, unavailable
from acoca.rpc.schema import path_of
from acoca.rpc.security import Security
from acoca.rpc.stream import ASKS, REPLIES, RPC, Outbox, StreamReply, StreamRequest

log = logging.getLogger(__name__)

_REVIEW_EVERY_S = 0.1


class QueryStream:
    """`QueryExecution` over one stream, which the first query opens, and the first after a break."""

    def __init__(self, channel: grpc.aio.Channel, config: LiveConfig, security: Security) -> None:
        self._open: Any = channel.stream_stream(path_of(RPC))
        self._config = config
        self._credentials = security.metadata
        self._winding_up = False
        self._outbox: Outbox[StreamRequest] = Outbox()
        # In order of asking, each with the loop's time at which it is given up.
        self._pending: dict[int, tuple[asyncio.Future[Answer], float]] = {}
        self._has_gone: dict[int, Callable[[], bool]] = {}
        self._abandoned: list[int] = []
        self._review: asyncio.TimerHandle | None = None
        self._last_ticket = 0
        self._conversation: asyncio.Task[None] | None = None
        self._expiry: asyncio.TimerHandle | None = None
        self._loop = asyncio.get_running_loop()

    @property
    def is_open(self) -> bool:
        return self._conversation is not None

    async def execute(self, request: QueryRequest, deadline_s: float) -> Answer:
        """Raises `Lost` if the stream breaks first."""
        if max(len(self._pending), len(self._outbox)) >= self._config.current.limits.queries_in_flight:
            raise unavailable("query", "is overloaded")
        size_bytes = _text_bytes(request.text) + len(request.params_json)
        ticket = self._last_ticket = self._last_ticket + 1
        answered: asyncio.Future[Answer] = self._loop.create_future()
        self._pending[ticket] = answered, self._loop.time() + deadline_s
        self._outbox.put(StreamRequest(ticket, request, self._config.serial), size_bytes)
        if self._conversation is None:
            self._conversation = self._loop.create_task(self._converse())
        if self._expiry is None:
            self._expiry = self._loop.call_later(deadline_s, self._expire)
        self._has_gone[ticket] = ASKER_HAS_GONE.get()
        if self._review is None:
            self._review = self._loop.call_later(_REVIEW_EVERY_S, self._review_askers)
        try:
            return await answered
        except (asyncio.CancelledError, Unavailable):
            self._abandon(ticket)
            raise
        finally:
            del self._pending[ticket]
            self._has_gone.pop(ticket, None)

    def wind_up(self) -> None:
        """Tell the query service that nothing more will be asked. What has been is still answered."""
        self._winding_up = True
        self._outbox.wake()

    async def close(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        if self._review:
            self._review.cancel()
        if self._conversation:
            self._conversation.cancel()
            await asyncio.wait([self._conversation])
        self._fail_pending()

    async def _converse(self) -> None:
        call = self._open(metadata=self._credentials)
        sending = self._loop.create_task(self._send(call))
        try:
            while (wire := await call.read()) is not grpc.aio.EOF:
                self._settle(*REPLIES.decode(wire))
        except grpc.aio.AioRpcError:
            pass  # Each pending query reports it.
        except Exception:
            log.exception("the stream to the query service failed")
        finally:
            sending.cancel()
            call.cancel()
            self._conversation = None
            self._outbox, self._abandoned = Outbox(), []
            self._fail_pending()

    async def _send(self, call: Any) -> None:
        # A write fails only when the call has ended, which the reader sees as well.
        with contextlib.suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
            while self._outbox or not self._winding_up:
                asks, abandoned = await self._outbox.take(), []
                if not self._outbox:  # or a ticket could be abandoned before it is sent
                    abandoned, self._abandoned = self._abandoned, []
                await call.write(ASKS.encode([asks, abandoned]))
            await call.done_writing()

    def _settle(self, replies: list[StreamReply]) -> None:
        for reply in replies:
            waiting = self._pending.get(reply.ticket)
            if waiting is None or waiting[0].done():
                continue
            if reply.answer is not None:
                waiting[0].set_result(reply.answer)
            elif reply.problem is not None:
                waiting[0].set_exception(reply.problem.to_error())

    def _review_askers(self) -> None:
        for ticket in [ticket for ticket, has_gone in self._has_gone.items() if has_gone()]:
            self._abandon(ticket)
        self._review = self._loop.call_later(_REVIEW_EVERY_S, self._review_askers) if self._has_gone else None

    def _abandon(self, ticket: int) -> None:
        if self._has_gone.pop(ticket, None) and self._conversation:
            self._abandoned.append(ticket)
            self._outbox.wake()

    def _fail_pending(self) -> None:
        for answered, _ in self._pending.values():
            if not answered.done():
                answered.set_exception(Lost())

    def _expire(self) -> None:
        """One timer, set for the oldest query, serves them all."""
        self._expiry = None
        for answered, give_up_at in self._pending.values():
            if give_up_at > self._loop.time():
                self._expiry = self._loop.call_at(give_up_at, self._expire)
                return
            if not answered.done():
                answered.set_exception(unavailable("query", "did not answer in time"))


def _text_bytes(text: str) -> int:
    """Text that cannot be encoded is refused here, where it does not spoil a whole batch."""
    try:
        return len(text.encode())
    except UnicodeEncodeError:
        raise BadRequest("the query is not valid Unicode") from None
