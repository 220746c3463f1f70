"""What a provider's own headers have said is left of its limits, as resolvers store it. No I/O.

Requests are numbered as they are granted. A reply does not know of those with a higher number than its
own request, so they are taken from what it says.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct, field

from acoca.config import Provider
from acoca.resolver.http.rate_limit_headers import MAX_ANNOUNCEMENTS, Announcement, announcements

_DEFAULT_RESET_S = 60.0


class Heard(NamedTuple):
    """The announcements in the reply to request `number`."""

    announcements: list[Announcement]
    number: int
    sent_at: float
    received_at: float


def heard_in(
    headers: Mapping[str, str], provider: Provider, number: int, sent_at: float, now: float
) -> Heard | None:
    period_s = provider.rate_limit.period_s if provider.rate_limit else math.inf
    found = announcements(headers, now, min(period_s, _DEFAULT_RESET_S))
    return Heard(found, number, sent_at, now) if found else None


class AnnouncedLimit(Struct):
    """`left` requests may follow request `number`, up to `until`. `most` is the highest `left` so far."""

    left: int
    number: int
    until: float
    heard_at: float
    most: int


class AnnouncedLimits(Struct):
    """`limits` are by name, and hold for one `revision`: an edit may have brought another key or plan."""

    revision: str = ""
    granted: int = 0
    limits: dict[str, AnnouncedLimit] = field(default_factory=dict)

    def expire(self, revision: str, now: float) -> None:
        is_current, self.revision = revision == self.revision, revision
        self.limits = {name: each for name, each in self.limits.items() if is_current and each.until > now}

    def note(self, heard: Heard) -> None:
        """Only a request sent after the last news can raise what is left: others may have been overtaken."""
        number, at = min(heard.number, self.granted), heard.received_at
        for name, left, reset_s in heard.announcements:
            known = self.limits.get(name)
            if known is None or heard.sent_at > known.heard_at:
                most = max(left, known.most if known else 0)
                self.limits[name] = AnnouncedLimit(left, number, at + reset_s, at, most)
                continue
            known.number = max(known.number, number)
            if left < known.left:
                known.left, known.until, known.heard_at = left, at + reset_s, max(at, known.heard_at)
        self.limits = dict(sorted(self.limits.items(), key=lambda item: item[1].left)[:MAX_ANNOUNCEMENTS])

    def refund(self, requests: int) -> None:
        """For requests that were granted and never sent."""
        for each in self.limits.values():
            each.number = min(self.granted, each.number + requests)

    def left(self, at: float) -> int | None:
        """None if nothing that was announced holds at that time."""
        return min((self._left(each) for each in self.limits.values() if each.until > at), default=None)

    def wait_s(self, requests: int, now: float) -> float:
        """Until there is room for so many requests."""
        resets = (each.until for each in self.limits.values() if self._left(each) < requests)
        return max(0.0, max(resets, default=now) - now)

    def has_headroom(self, requests: int, share: float) -> bool:
        """Whether so many requests would leave that `share` of each limit."""
        return all(self._left(each) - requests >= int(each.most * share) for each in self.limits.values())

    def _left(self, limit: AnnouncedLimit) -> int:
        return max(0, limit.left - (self.granted - limit.number))
