"""A placement file, as validated values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import Field

from acoca.config.errors import FieldError
from acoca.config.fields import Name, Section
from acoca.config.topology import Amount, Topology, unknown_node

MAX_FLOWS = 20_000

_ROUNDING_PER_SHARE = 0.0051
_MAX_ROUNDING = 0.05


class Flow(Section):
    size: Amount = Field(description="the room that it takes at a site, such as 'size: 30'")
    rate: Amount = Field(description="what it puts on each link that it crosses, such as 'rate: 4'")
    access: Mapping[Name, Annotated[float, Field(ge=0, le=1)]] = Field(
        min_length=1, description="where it is asked for, such as 'access: {north: 0.7, south: 0.3}'"
    )


class PlacementProblem(Topology):
    flows: Mapping[Name, Flow] = Field(
        max_length=MAX_FLOWS,
        description="the content, such as 'flows: {maps: {size: 30, rate: 4, access: {north: 1}}}'",
    )

    def field_errors(self) -> Iterator[FieldError]:
        yield from super().field_errors()
        nodes = self.nodes
        known = set(nodes)
        for name, flow in self.flows.items():
            for node in flow.access:
                if node not in known:
                    yield ("flows", name, "access", node), unknown_node(node, nodes)
            total = math.fsum(flow.access.values())
            # Shares that were rounded to two decimals pass, and count as written.
            if abs(total - 1) > min(_ROUNDING_PER_SHARE * len(flow.access), _MAX_ROUNDING):
                yield ("flows", name, "access"), f"the shares add up to {total:.6g}; make them add up to 1"
