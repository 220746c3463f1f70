"""Sources and snapshots: the cache's keys and values, as they travel between services."""

from __future__ import annotations

from msgspec import Struct, field

from acoca.domain.money import Micros

Stamp = tuple[float, float]
"""Orders the snapshots of one source: (observed_at, sent_at)."""


def id_segment(value: str) -> str:
    """A value as one of the parts, joined by `/`, of an id."""
    return value.replace("%", "%25").replace("/", "%2F")


class Source(Struct, frozen=True, order=True, cache_hash=True):
    """What one retrieval asks for, and so the unit of sharing, caching and refreshing.

    `revision` changes with the provider's mapping, so values mapped the old way are never found again.
    `bound` holds a value for each of the provider's placeholders, in order.
    """

    provider: str
    revision: str
    bound: tuple[str, ...] = ()

    @property
    def bound_id(self) -> str:
        """The id that the bound values make. No two combinations make the same."""
        if len(self.bound) == 1:
            return self.bound[0]
        return "/".join(map(id_segment, self.bound))

    def __str__(self) -> str:
        return f"{self.provider}[{', '.join(self.bound)}]" if self.bound else self.provider


class Snapshot(Struct, frozen=True):
    """Every entity that one retrieval gave. It never changes, so its freshness can be judged at any read.

    `ids` is sorted and has no repeats. `values[i]` is a JSON object with a member for each of
    `attributes`, for entity `ids[i]`; it stays encoded until the query service needs it. The
    provider's `static` attributes and bound values are not among them.

    `observed_at` is when the readings were taken: the source's own time if it gives one for the whole
    reply, else `sent_at` less any upstream `Age`. It is never later than `received_at`. Where the items
    of a list carry their own times, `row_times` runs parallel to `ids`; otherwise it is empty.

    `lifetimes_s` is what had been learnt, by then, of the attributes with `lifetime: auto`.

    `is_partial` says that the reply showed its list to have more items than were read. It took
    `pages` requests.
    """

    source: Source
    sent_at: float
    received_at: float
    observed_at: float
    attributes: tuple[str, ...]
    ids: list[str]
    values: list[bytes]
    row_times: list[float] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    cost_micros: Micros = 0
    lifetimes_s: dict[str, float] = field(default_factory=dict)
    is_partial: bool = False
    pages: int = 1

    @property
    def stamp(self) -> Stamp:
        return self.observed_at, self.sent_at

    @property
    def size(self) -> int:
        """Entities of cache capacity taken when whole. "No such entity" is worth caching, and takes one."""
        return max(1, len(self.ids))

    def count_bytes(self) -> int:
        """What it takes of `cache.max_size`: its ids, encoded values and bound values. Linear in its rows."""
        return sum(map(len, self.values)) + sum(map(len, self.ids)) + sum(map(len, self.source.bound))
