"""The state of an event stream's listener: the last event id, and when to reconnect. No I/O."""

from __future__ import annotations

from collections import deque
from typing import Any

import httpx

from acoca.client import calls, models
from acoca.client.errors import ClientError, ConnectionFailed, ProvidersFailed, TooManyRequests, Unavailable

RECONNECT_FOR_S = 60.0
FIRST_PAUSE_S = 0.1

_LONGEST_PAUSE_S = 5.0
_TIMEOUT = httpx.Timeout(10.0, read=35.0)  # The platform sends a comment after 10 s of quiet.
_PASSING = (ConnectionFailed, ProvidersFailed, TooManyRequests, Unavailable)  # A proxy sends 502 and 504.


class Listening:
    """A listener's position in an event stream.

    `last_id` moves only as events are taken, so whatever a lost connection held is sent again.
    """

    def __init__(self, subscription: str, after: int, patience_s: float) -> None:
        self.subscription = subscription
        self.last_id = after
        self.is_over = False
        self._url = f"{calls.subscription_path(subscription)}/events"
        self._patience_s = patience_s
        self._pause_s = FIRST_PAUSE_S
        self._lost_at: float | None = None
        self._unfinished = bytearray()
        self._blocks: deque[bytes] = deque()

    def request(self) -> dict[str, Any]:
        """httpx's arguments for the next connection."""
        self._unfinished.clear()
        self._blocks.clear()
        headers = {"Accept": "text/event-stream", "Last-Event-ID": str(self.last_id)}
        return {"method": "GET", "url": self._url, "headers": headers, "timeout": _TIMEOUT}

    def accepts(self, response: httpx.Response) -> bool:
        """Whether its body is for `feed`. If not, the whole of it is for `refused`."""
        kind: str = response.headers.get("Content-Type", "")
        return response.status_code == 200 and kind.startswith("text/event-stream")

    def refused(self, response: httpx.Response, body: bytes) -> None:
        if response.status_code != 204:
            raise calls.refusal(response, body)
        self.is_over = True

    def feed(self, chunk: bytes) -> None:
        self._lost_at, self._pause_s = None, FIRST_PAUSE_S
        searched = max(0, len(self._unfinished) - 1)
        calls.gather(self._unfinished, chunk)
        if (end := self._unfinished.rfind(b"\n\n", searched)) >= 0:
            self._blocks.extend(bytes(self._unfinished[:end]).split(b"\n\n"))
            del self._unfinished[: end + 2]

    def take(self) -> models.Event | None:
        while self._blocks:
            lines = (line.partition(b":") for line in self._blocks.popleft().split(b"\n"))
            fields = {name: value for name, _, value in lines}
            if b"data" in fields:
                try:
                    event_id, answer = int(fields[b"id"]), models.read_answer(fields[b"data"])
                except models.UNREADABLE:
                    raise ClientError(f"The event after {self.last_id} is not an answer.") from None
                self.last_id = event_id
                return models.Event(self.subscription, event_id, answer)
        return None

    def pause_s(self, error: ClientError, now: float) -> float:
        """How long to wait before connecting again. Raises `error` if it is final, or patience is out."""
        if self.is_over:
            return 0.0
        lost_at = now if self._lost_at is None else self._lost_at
        left_s = lost_at + self._patience_s - now
        if not isinstance(error, _PASSING) or left_s <= 0:
            self._lost_at = None
            raise error
        pause_s = max(self._pause_s, error.retry_after or 0)
        self._lost_at, self._pause_s = lost_at, min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return min(pause_s, left_s)
