"""How long a message may have waited in the broker, which MQTT does not say. No I/O.

A broker sends what it has queued until its window of unacknowledged messages is full, and answers a ping
behind what it has sent. So if the window had room when it answered, its queue was empty, and every message
that follows the answer was published after the ping was sent.
"""

from __future__ import annotations

from collections import deque

MAX_LAG_S = 2.5


class BacklogWatch:
    """Follows one connection. Any message that arrives from now on was published after `empty_at`.

    Any that the broker would deliver on a later connection was published after `caught_up_at`.
    """

    def __init__(self, empty_at: float, max_window: int) -> None:
        self.empty_at = self.caught_up_at = empty_at
        self.is_behind = True
        self._has_caught_up = False
        self._max_window = max_window
        self._window = 1  # a lower bound, as the broker may choose a smaller one than we allow
        self._received = self._acknowledged = 0
        self._pings: deque[tuple[float, int, float]] = deque()

    @property
    def awaits_pong(self) -> bool:
        return bool(self._pings)

    def may_have_waited(self, now: float) -> bool:
        """Whether a message that arrives now could be much older than its arrival."""
        return not self._has_caught_up or now - self.empty_at > MAX_LAG_S

    def start_empty(self, now: float) -> None:
        """The session is new, so it has no queue."""
        self.empty_at = self.caught_up_at = now
        self.is_behind, self._has_caught_up = False, True

    def note_message(self) -> None:
        """Of QoS 1. The others take no place in the window."""
        self._received += 1
        self._window = min(max(self._window, self._received - self._acknowledged), self._max_window)

    def note_acknowledgement(self) -> None:
        self._acknowledged += 1

    def note_ping(self, now: float, unacknowledged_after: float) -> None:
        """Its answer will show that the broker has all acknowledgements so far."""
        self._pings.append((now, self._acknowledged, unacknowledged_after))

    def note_pong(self) -> None:
        if self._pings:
            sent_at, acknowledged, self.caught_up_at = self._pings.popleft()
            self.is_behind = self._received - acknowledged >= self._window
            if not self.is_behind:
                self.empty_at, self._has_caught_up = sent_at, True
            if self._received == acknowledged:
                self.caught_up_at = sent_at
