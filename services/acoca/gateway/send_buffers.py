"""The bound on replies that wait for slow readers, for each consumer and in all."""

from __future__ import annotations

from collections import Counter

from starlette.types import Message, Receive, Scope, Send

from acoca.domain.errors import TooManyRequests
from acoca.gateway.ngsi_v2.errors import error_response, is_ngsi
from acoca.gateway.problems import problem_response

SMALL_REPLY_BYTES = 8 * 2**10
"""A reply up to this size is never refused. A connection with more than this unsent starts no request."""
MAX_CONSUMER_BYTES = 64 * 2**20
MAX_TOTAL_BYTES = 192 * 2**20

# Keys of the ASGI scope. The server sets the first, and reads the others once a reply has to wait.
BUFFERS = "acoca.send_buffers"
CONSUMER = "acoca.consumer"
REPLY_BYTES = "acoca.reply_bytes"

_RETRY_AFTER_S = 1


class SendBuffers:
    """The bytes that one process holds for connections whose peers have yet to read them. No I/O."""

    def __init__(self) -> None:
        self.total_bytes = 0
        self._by_consumer: Counter[str] = Counter()
        self._by_connection: dict[object, tuple[str, int]] = {}

    def hold(self, connection: object, scope: Scope, unsent_bytes: int) -> None:
        """The whole reply counts, since it is freed only with its last byte."""
        self.release(connection)
        consumer, size = scope.get(CONSUMER, ""), max(unsent_bytes, scope.get(REPLY_BYTES, 0))
        self._by_connection[connection] = consumer, size
        self._by_consumer[consumer] += size
        self.total_bytes += size

    def release(self, connection: object) -> None:
        if held := self._by_connection.pop(connection, None):
            consumer, size = held
            self.total_bytes -= size
            self._by_consumer[consumer] -= size
            if not self._by_consumer[consumer]:
                del self._by_consumer[consumer]

    def check(self, consumer: str, size: int) -> None:
        """Raises `TooManyRequests`. A consumer with nothing waiting may be sent a reply of any size."""
        own = self._by_consumer[consumer]
        if own and own + size > MAX_CONSUMER_BYTES:
            whose, limit = "This consumer's replies", MAX_CONSUMER_BYTES
        elif self.total_bytes + (size if own else 0) > MAX_TOTAL_BYTES:
            whose, limit = "All consumers' replies", MAX_TOTAL_BYTES
        else:
            return
        raise TooManyRequests(
            f"{whose} that wait to be read would exceed {limit >> 20} MiB with this one of {size} bytes. "
            "Read earlier replies first, or ask for less.",
            retry_after_s=_RETRY_AFTER_S,
        )


def admit_reply(scope: Scope, size: int) -> None:
    """Raises `TooManyRequests` if there is no room. Otherwise, send the reply before awaiting other work."""
    if size > SMALL_REPLY_BYTES and (buffers := scope.get(BUFFERS)):
        buffers.check(scope.get(CONSUMER, ""), size)
    scope[REPLY_BYTES] = size


def bounding(scope: Scope, receive: Receive, send: Send) -> Send:
    """For a request that changes nothing: a reply with no room becomes a 429, and an event stream ends.

    A route that bills calls `admit_reply` itself, before it does.
    """
    is_over = False

    async def bounded(message: Message) -> None:
        nonlocal is_over
        if is_over:
            return
        is_start, is_chunk = message["type"] == "http.response.start", message.get("more_body", False)
        try:
            if is_chunk:
                admit_reply(scope, len(message["body"]))
            elif is_start and REPLY_BYTES not in scope and CONSUMER in scope:
                admit_reply(scope, int(dict(message.get("headers", ())).get(b"content-length", 0)))
        except TooManyRequests as error:
            is_over = True
            if is_chunk:  # the listener reconnects, and resumes after the last event that it has
                await send({"type": "http.response.body"})
            else:
                respond = error_response if is_ngsi(scope["path"]) else problem_response
                await respond(error)(scope, receive, send)
            return
        await send(message)
        if is_chunk:  # returns once the peer has caught up, so that no further chunk is prepared meanwhile
            await send({"type": "http.response.body", "body": b"", "more_body": True})

    return bounded
