"""A network of edge sites: what a placement file and the live cache both describe."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from acoca.config.errors import FieldError, key_text, raise_errors
from acoca.config.fields import Name, Section
from acoca.domain.suggest import suggest

ORIGIN = "origin"
"""In a route, the source itself. No site may take this name."""

MAX_SITES = 500
MAX_LINKS = 5000


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must name two nodes, such as [north, hub]")
    return value


Amount = Annotated[float, Field(ge=0, le=1e18)]
Capacity = Annotated[float, Field(gt=0, le=1e18)]
Weight = Annotated[float, Field(ge=0, le=1e9)]


class Link(Section):
    between: Annotated[tuple[Name, Name], BeforeValidator(_pair)] = Field(
        description="its two ends, such as 'between: [north, hub]'"
    )
    capacity: Capacity = Field(description="the rate that it carries, such as 'capacity: 80'")


class Site(Section):
    capacity: Capacity = Field(description="the size that it holds, such as 'capacity: 400'")


class Topology(Section):
    """A connected network of sites. A node is any name in `links`; a lone site needs none."""

    alpha: Weight = 1.0
    beta: Weight = 1.0
    origin_hops: Weight = 12.0
    links: tuple[Link, ...] = Field((), max_length=MAX_LINKS)
    sites: Mapping[Name, Site] = Field(
        min_length=1,
        max_length=MAX_SITES,
        description="the nodes that can cache, such as 'sites: {hub: {capacity: 400}}'",
    )

    @property
    def nodes(self) -> list[str]:
        """In the order of their first mention."""
        return list(dict.fromkeys(node for link in self.links for node in link.between) or self.sites)

    @model_validator(mode="after")
    def _check(self) -> Self:
        raise_errors(self.field_errors())
        return self

    def field_errors(self) -> Iterator[FieldError]:
        """A subclass adds its own."""
        yield from self._link_errors()
        nodes = self.nodes
        for site in self.sites:
            if site == ORIGIN:
                yield ("sites", site), f"'{ORIGIN}' stands for the source in routes; rename this site"
            elif site not in nodes:
                yield ("sites", site), unknown_node(site, nodes)
        if not self.links and len(self.sites) > 1:
            yield ("links",), "nothing joins the sites; add links, such as {between: [a, b], capacity: 80}"

    def _link_errors(self) -> Iterator[FieldError]:
        first: dict[frozenset[str], int] = {}
        neighbours: dict[str, set[str]] = defaultdict(set)
        for index, link in enumerate(self.links):
            ends = frozenset(link.between)
            if len(ends) == 1:
                yield ("links", index, "between"), "a link joins two different nodes; change one end"
            elif first.setdefault(ends, index) != index:
                yield ("links", index), f"duplicate of links[{first[ends]}]; links run both ways, so keep one"
            for node in ends:
                neighbours[node] |= ends
        reached = set(self.links[0].between) if self.links else set()
        frontier = reached
        while frontier := {other for node in frontier for other in neighbours[node]} - reached:
            reached |= frontier
        for index, link in enumerate(self.links):
            if link.between[0] not in reached:
                one, other = (key_text((each.between[0],)) for each in (link, self.links[0]))
                yield ("links", index), f"'{one}' is not connected to '{other}'; add a link that joins them"
                return


def unknown_node(name: str, nodes: list[str]) -> str:
    return f"unknown node: no link reaches it. {suggest(name, nodes)}"
