"""What each site keeps beside its snapshots: a copy of the plan, and a mark that is lost when they are."""

from __future__ import annotations

from contextlib import suppress

import msgspec

from acoca.interfaces.memory import SitePlan
from acoca.memory import layout, scripts
from acoca.memory.change_stream import ChangeStream
from acoca.memory.cluster_router import Script, SlotRouter
from acoca.memory.connection import failing_as_unavailable

_plan = msgspec.msgpack.Decoder(SitePlan)


class SiteMetadata:
    """The mark is where the feed stood when it was made, so a follower who finds a new one starts there."""

    def __init__(self, servers: SlotRouter, feed: ChangeStream) -> None:
        self._servers = servers
        self._feed = feed
        self._read = Script(servers, scripts.READ_BOARD)
        self._mark = Script(servers, scripts.MARK_BOARD)
        self._post = Script(servers, scripts.POST_PLAN)

    async def read(self, known: SitePlan | None) -> tuple[str, SitePlan | None]:
        """The mark, and the plan: None if there is none, or it is damaged. `known` is not fetched again."""
        with failing_as_unavailable(self._servers.seed):
            mark, encoded = await self._read([layout.BOARD], [known.serial if known else ""])
            if not mark:
                mark = await self._mark([layout.BOARD], [(await self._feed.follow("", 0)).cursor])
        return mark.decode(errors="replace"), known if encoded == scripts.UNCHANGED else _decoded(encoded)

    async def post(self, plan: SitePlan) -> None:
        """Keep `plan`, unless a later one is kept."""
        with failing_as_unavailable(self._servers.seed):
            await self._post([layout.BOARD], [plan.serial, msgspec.msgpack.encode(plan)])


def _decoded(encoded: bytes | None) -> SitePlan | None:
    with suppress(msgspec.DecodeError, ValueError):
        plan = _plan.decode(encoded or b"")
        if all(min(homes.sites.values(), default=0) > 0 for homes in (plan.homes, plan.former) if homes):
            return plan
    return None
