"""Pushed providers: the messages that they send, and the log in which their readings are kept."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple, Protocol

from msgspec import Struct


class IngestMessage(Struct, frozen=True):
    """One message of a pushed provider, in the provider's `format`.

    `received_at` dates the readings that have no time of their own, so a retry must keep it. `bound` has
    the values from the topic: `id`, and attributes. If it `is_retained`, it may have been sent long ago,
    and such readings have an unknown age. If it `removes`, the entity in `bound` goes and the body is unread.

    A message that waited in a broker has `sent_after`. Such readings keep their order by `received_at`, but
    age from then. If it `is_repeat`, it may be stored already, so history takes only what changes a value.
    """

    provider: str
    body: bytes
    received_at: float
    content_type: str = ""
    bound: dict[str, str] = {}
    is_retained: bool = False
    removes: bool = False
    sent_after: float | None = None
    is_repeat: bool = False


class IngestReceipt(Struct, frozen=True):
    """What became of a message's readings, each of one entity. Those `accepted` are durable.

    Those `ignored` were duplicates, or older than what is held. `warnings` explain those `rejected`, and
    any values that could not be read.
    """

    accepted: int = 0
    ignored: int = 0
    rejected: int = 0
    warnings: tuple[str, ...] = ()


class LogPage(NamedTuple):
    """Consecutive entries of a provider's log, the first of which has the sequence number `first`.

    Entries up to `floor` have been trimmed, and `head` is the newest. An empty log has `head == floor`.
    """

    first: int
    entries: list[bytes]
    floor: int
    head: int


class ReadingLog(Protocol):
    """A log for each pushed provider, numbered from 1 with no gaps. Every method may raise `Unavailable`."""

    async def append(self, provider: str, sequence: int, entry: bytes) -> bool:
        """True once it is durable. False unless `sequence` follows the head, so that writers take turns."""

    async def read(self, provider: str, after: int, max_bytes: int) -> LogPage:
        """The oldest entries later than `after`: at least one if there is any."""

    async def heads(self, providers: Collection[str]) -> dict[str, int]:
        """Of the logs that have any entry."""

    async def trim(self, provider: str, through: int) -> None:
        """Removes the entries up to one that is before the head."""
