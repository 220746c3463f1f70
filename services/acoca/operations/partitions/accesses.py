"""A service's reads and refreshes, sampled by key so that they stay within a bound."""

from __future__ import annotations

from hashlib import blake2b
from typing import NamedTuple

from acoca.allocation.allocator import Events
from acoca.domain.context import Source

_KEYS = 2**63


class KeyAccess(NamedTuple):
    """Like `reads` from `first_at` to `last_at`, or a refresh if there are none."""

    first_at: float
    last_at: float
    key: int
    reads: int
    hit: bool
    size: int
    fresh_for_s: float
    miss_cost_micros: int


def key_of(source: Source) -> int:
    """The same in every process, unlike `hash`, so that a seed reproduces a run."""
    name = repr((source.provider, source.bound)).encode()
    return int.from_bytes(blake2b(name, digest_size=8).digest()) % _KEYS


def of_share(accesses: list[KeyAccess], key_share: float) -> list[KeyAccess]:
    below = key_share * _KEYS
    return [access for access in accesses if access.key < below]


class AccessSample:
    """Every access to `key_share` of the keys. The share halves whenever there are more than `limit`."""

    def __init__(self, limit: int, key_share: float = 1.0) -> None:
        self.accesses: list[KeyAccess] = []
        self.key_share = key_share
        self._limit = limit

    def wants(self, key: int) -> bool:
        return key < self.key_share * _KEYS

    def add(self, access: KeyAccess) -> None:
        self.accesses.append(access)
        while len(self.accesses) > self._limit:
            self.key_share /= 2
            self.accesses = of_share(self.accesses, self.key_share)

    def successor(self, limit: int) -> AccessSample:
        """An empty one for the next period, with a wider share if there was room for that."""
        key_share, expected = self.key_share, max(1, len(self.accesses))
        while key_share < 1 and 4 * expected <= limit:
            key_share, expected = 2 * key_share, 2 * expected
        return AccessSample(limit, key_share)

    def events(self) -> Events:
        """One for each read. Repeats of a read are thinned if they alone would pass the bound."""
        repeats = sum(access.reads - 1 for access in self.accesses if access.reads)
        kept = min(1.0, self._limit / max(1, repeats))
        rows = []
        for first_at, last_at, key, count, _, size, fresh_for_s, cost_micros in self.accesses:
            more = round(max(0, count - 1) * kept)
            gap_s = (last_at - first_at) / max(1, more)
            rows += [
                (first_at + n * gap_s, key, not count, size, fresh_for_s, cost_micros)
                for n in range(more + 1)
            ]
        at_s, keys, *columns = map(list, zip(*sorted(rows), strict=True))
        is_write, sizes, fresh, costs = columns
        return Events(keys, at_s, is_write, sizes, fresh, costs, self.key_share)
