"""The interface of cache memory. Every method raises `Unavailable` while Redis is unavailable."""

from __future__ import annotations

from typing import Protocol

from msgspec import Struct

from acoca.domain.context import Snapshot, Source
from acoca.domain.site_map import SiteMap


class Change(Struct, frozen=True):
    """A write, with the stamp of what was written; or an eviction, whole or of some attributes."""

    source: Source
    evicted: bool
    observed_at: float = 0.0
    sent_at: float = 0.0


class Changes(Struct, frozen=True):
    """A page of the change stream.

    `complete` is false if changes were missed: whatever the follower has copied may be gone.
    `degraded`, given only for the empty cursor, says that a server takes no writes, or is misconfigured.
    """

    cursor: str
    complete: bool
    changes: list[Change]
    degraded: bool = False


class EntryMetadata(Struct, frozen=True):
    """A cached snapshot, without its values. `size_bytes` is 0 if its writer did not count them."""

    source: Source
    size: int
    attributes: tuple[str, ...]
    sent_at: float
    received_at: float
    observed_at: float
    size_bytes: int = 0


class Inventory(Struct, frozen=True):
    """One page of cache entries. `cursor` is empty on the last."""

    cursor: str
    holdings: list[EntryMetadata]


class SitePlan(Struct, frozen=True):
    """The assignment of sources to sites.

    Of two plans, the one with the higher `serial` stands. `former` is there while sources are moving.
    """

    serial: int
    homes: SiteMap
    former: SiteMap | None = None


class SiteState(Struct, frozen=True):
    """A site's health. `mark` changes whenever the site has lost what it held."""

    name: str
    up: bool
    mark: str


class SitesStatus(Struct, frozen=True):
    plan: SitePlan
    sites: list[SiteState]


class CacheMemory(Protocol):
    async def read(self, source: Source, sent_after: float) -> Snapshot | None:
        """What is held for `source`, if it was asked for later than `sent_after`."""

    async def write(self, snapshot: Snapshot) -> bool:
        """Replace what is held, all at once. False, and no change, if what is held has a later stamp."""

    async def evict(self, source: Source, attributes: tuple[str, ...]) -> None:
        """Drop those attributes of the source's entities or, with none named, the entities themselves."""

    async def inventory(self, cursor: str) -> Inventory:
        """Page through what is held, from the empty cursor. An entry may come twice."""

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        """What happened after `cursor`, waiting up to `wait_s` for something to.

        The empty cursor returns at once with the present position, and `complete` false.
        """


class SitedMemory(CacheMemory, Protocol):
    """Cache memory under `cache.sites`. While a site is down its sources miss, and only writes to it fail."""

    async def survey(self) -> SitesStatus:
        """The plan in force, and how each site is."""

    async def adopt(self, plan: SitePlan) -> None:
        """Follow `plan` from now on. Other replicas do so within a probe of the sites."""

    async def move(self, source: Source, site: str) -> bool:
        """Take it from `site` to its home, where a later snapshot stands. False if it was not there."""

    async def sweep(self, site: str, cursor: str) -> str:
        """Drop from one page of `site` what does not live there. Gives a cursor, as `inventory` does."""
