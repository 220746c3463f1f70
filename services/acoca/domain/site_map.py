"""The map from sources to sites. Cache operations and every memory service compute it alike."""

from __future__ import annotations

import hashlib
import math

import msgspec
from msgspec import Struct, field

from acoca.domain.context import Source

GROUPS = 16
"""The sources of a URL template are placed in this many groups, so that no one site need hold them all."""


def group_of(source: Source) -> str:
    """The flow that a source belongs to, unless it is a flow by itself."""
    if not source.bound:
        return source.provider
    return f"{source.provider}#{int(_draw(source.bound) * GROUPS)}"


class SiteMap(Struct, frozen=True):
    """`flows` gives the site of a source or of a group, by name. `sites` are those in use, with capacities.

    Any other group lives at a site drawn in proportion to capacity, by rendezvous hashing: when a site
    comes or goes, nothing moves between the others.
    """

    sites: dict[str, int]
    flows: dict[str, str] = field(default_factory=dict)

    def site_of(self, source: Source) -> str:
        if site := self.flows.get(str(source)):
            return site
        group = group_of(source)
        return self.flows.get(group) or min(
            self.sites, key=lambda name: -math.log(_draw((name, group))) / self.sites[name]
        )

    def within(self, sites: dict[str, int]) -> SiteMap:
        """With only `sites` in use, of which there must be one."""
        return SiteMap(sites, {flow: site for flow, site in self.flows.items() if site in sites})


def _draw(words: tuple[str, ...]) -> float:
    """Strictly between 0 and 1, and the same in every process."""
    digest = hashlib.blake2b(msgspec.msgpack.encode(words), digest_size=6).digest()
    return (int.from_bytes(digest) + 0.5) / 2**48
