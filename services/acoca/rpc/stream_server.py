"""The query service's end of the stream of queries."""

from __future__ import annotations

import asyncio
from collections import Counter, deque
from typing import Any

import grpc

from acoca.config import LiveConfig
from acoca.domain.asker import ASKER_HAS_GONE
from acoca.domain.errors import TooLarge, TooManyRequests
from acoca.domain.request_id import on_behalf_of
from acoca.interfaces.query import Answer, QueryExecution
from acoca.rpc import settings
from acoca.rpc.problems import problem_from, unavailable
from acoca.rpc.stream import ASKS, BATCH_BYTES, REPLIES, Outbox, StreamReply, StreamRequest

PAUSE_AT_BYTES = 4 * 2**20
"""With this much of a consumer's answers unwritten, its further queries wait."""
MAX_CONSUMER_BYTES = 64 * 2**20
"""Beyond this, the answers to queries that were already running are refused."""

_SMALL_ANSWER_BYTES = 8 * 2**10


def stream_handler(service: QueryExecution, config: LiveConfig) -> Any:
    async def handle(_: object, context: Any) -> None:
        await _Conversation(service, config, context).run()

    return grpc.stream_stream_rpc_method_handler(handle)


class _Conversation:
    """Answers one stream's queries, with a task for each one that waits and none for those that do not.

    A worker runs through the backlog, and first puts a relief worker on the loop. The relief starts as soon
    as the worker suspends, and takes over what is left, so that a miss never holds up a hit.
    """

    def __init__(self, service: QueryExecution, config: LiveConfig, context: Any) -> None:
        self._execute = service.execute
        self._context = context
        self._config = config
        self._max_answer_bytes = settings.message_limit_bytes(config.current) // 2 - BATCH_BYTES
        self._backlog: deque[StreamRequest] = deque()
        self._awaited: set[int] = set()
        self._outbox: Outbox[StreamReply] = Outbox()
        self._tasks = asyncio.TaskGroup()
        self._relief_waiting = False
        self._executing = 0
        self._unanswered = 0
        self._asking_over = False
        self._written = asyncio.Event()
        self._unwritten_bytes: Counter[str] = Counter()
        self._large_answers: dict[int, tuple[str, int]] = {}

    async def run(self) -> None:
        async with self._tasks:
            self._tasks.create_task(self._receive())
            while self._unanswered or not self._asking_over:
                if replies := await self._outbox.take():
                    await self._context.write(REPLIES.encode([replies]))
                    self._unanswered -= len(replies)
                    if self._large_answers:
                        self._release(replies)
                    self._written.set()

    async def _receive(self) -> None:
        while (wire := await self._context.read()) is not grpc.aio.EOF:
            asks, abandoned = ASKS.decode(wire)
            self._unanswered += len(asks)
            self._backlog.extend(asks)
            self._awaited.update([ask.ticket for ask in asks])
            self._awaited.difference_update(abandoned)
            self._call_relief()
            # A caller that does not read its replies is not heard either.
            while len(self._outbox) > self._config.current.limits.queries_in_flight:
                self._written.clear()
                await self._written.wait()
        self._asking_over = True
        self._outbox.wake()

    def _hold(self, ask: StreamRequest, answer: Answer) -> None:
        consumer, size = ask.question.consumer, len(answer.results_json)
        if (own := self._unwritten_bytes[consumer]) and own + size > MAX_CONSUMER_BYTES:
            raise TooManyRequests(
                f"This consumer's answers that wait to be sent would exceed {MAX_CONSUMER_BYTES >> 20} MiB. "
                "Send fewer large queries at once, or ask for less.",
                retry_after_s=1,
            )
        self._large_answers[ask.ticket] = consumer, size
        self._unwritten_bytes[consumer] += size

    def _release(self, replies: list[StreamReply]) -> None:
        for reply in replies:
            if held := self._large_answers.pop(reply.ticket, None):
                self._unwritten_bytes -= Counter(dict([held]))

    def _call_relief(self) -> None:
        if self._backlog and not self._relief_waiting:
            self._relief_waiting = True
            self._tasks.create_task(self._work())

    async def _work(self) -> None:
        self._relief_waiting = False
        ASKER_HAS_GONE.set(lambda: ask.ticket not in self._awaited)  # whichever this task is answering
        while self._backlog:
            ask = self._backlog.popleft()
            self._call_relief()
            self._executing += 1
            try:
                if self._executing > self._config.current.limits.queries_in_flight:
                    raise unavailable("query", "is overloaded")
                if ask.registry_serial > self._config.serial and self._config.catch_up:
                    await self._config.catch_up(ask.registry_serial)
                while self._large_answers and self._unwritten_bytes[ask.question.consumer] >= PAUSE_AT_BYTES:
                    self._written.clear()
                    await self._written.wait()
                answer = await self._execute(ask.question)
                if len(answer.results_json) > self._max_answer_bytes:
                    raise TooLarge(
                        "the answer is too large; ask for fewer attributes, or page it with `limit`"
                    )
                if len(answer.results_json) > _SMALL_ANSWER_BYTES:
                    self._hold(ask, answer)
            except Exception as error:
                with on_behalf_of(ask.question.request_id):
                    problem = problem_from(error, "query")
                self._outbox.put(StreamReply(ask.ticket, None, problem), len(problem.detail))
            else:
                self._outbox.put(StreamReply(ask.ticket, answer, None), len(answer.results_json))
            finally:
                self._executing -= 1
                self._awaited.discard(ask.ticket)
