"""Multi-site settings: the cache's servers, and the network between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import Field

from acoca.config.errors import FieldError
from acoca.config.fields import Name
from acoca.config.topology import Site, Topology
from acoca.config.validators import RedisUrl
from acoca.domain.suggest import suggest

MAX_SERVERS = 64

MethodName = Literal["search", "exact", "greedy", "cnn", "cnn-rmilp", "cnn-hcls"]
"""Those of the registry in `placement/methods.py`, which lies above the configuration."""


class Server(Site):
    url: RedisUrl = Field(repr=False, description="the Redis server of this site, such as redis://HOST:6379")
    capacity: int = Field(gt=0, le=10**12, description="the most entities that it may hold")


class Sites(Topology):
    sites: Mapping[Name, Server] = Field(
        alias="servers",
        min_length=1,
        max_length=MAX_SERVERS,
        description="each site's url and capacity, under its name",
    )
    method: MethodName = "search"
    models: str | None = Field(
        None, pattern=r"^[^\x00]+$", description="the folder of `acoca train-placement --models`"
    )

    @property
    def capacities(self) -> dict[str, int]:
        return {name: server.capacity for name, server in self.sites.items()}

    def field_errors(self) -> Iterator[FieldError]:
        for (key, *rest), message in super().field_errors():
            yield ("servers" if key == "sites" else key, *rest), message
        users: dict[str, str] = {}
        for name, server in self.sites.items():
            if (first := users.setdefault(server.url, name)) != name:
                yield ("servers", name, "url"), f"is the same as that of '{first}'; give each site its own"


def misplaced(site: str, sites: Sites | None) -> str | None:
    """Why a gateway cannot be at `site`, if it cannot."""
    if sites is None:
        return "needs cache.sites; add that, or remove this"
    if site not in sites.nodes:
        return f"{site[:100]!r} is neither a site nor the end of a link. {suggest(site, sites.nodes)}"
    return None
