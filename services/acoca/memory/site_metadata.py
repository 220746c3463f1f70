"""A site's metadata: a copy of the plan, and an epoch that changes when the site loses its content."""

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
    """Reads and writes a site's epoch and its copy of the plan.

    The epoch is the stream's position when the epoch began, so a follower who finds a new one starts there.
    """

    def __init__(self, router: SlotRouter, stream: ChangeStream) -> None:
        self._router = router
        self._stream = stream
        self._read = Script(router, scripts.READ_SITE_METADATA)
        self._init_epoch = Script(router, scripts.INIT_EPOCH)
        self._post = Script(router, scripts.POST_PLAN)

    async def read(self, known: SitePlan | None) -> tuple[str, SitePlan | None]:
        """The epoch, and the plan: None if there is none, or it is damaged. `known` is not fetched again."""
        with failing_as_unavailable(self._router.passwords):
            epoch, encoded = await self._read([layout.SITE_METADATA], [known.serial if known else ""])
            if not epoch:
                epoch = await self._init_epoch(
                    [layout.SITE_METADATA], [(await self._stream.follow("", 0)).cursor]
                )
        return epoch.decode(errors="replace"), known if encoded == scripts.UNCHANGED else _decoded(encoded)

    async def post(self, plan: SitePlan) -> None:
        """Keep `plan`, unless a later one is kept."""
        with failing_as_unavailable(self._router.passwords):
            await self._post([layout.SITE_METADATA], [plan.serial, msgspec.msgpack.encode(plan)])


def _decoded(encoded: bytes | None) -> SitePlan | None:
    with suppress(msgspec.DecodeError, ValueError):
        plan = _plan.decode(encoded or b"")
        if all(min(homes.sites.values(), default=0) > 0 for homes in (plan.homes, plan.former) if homes):
            return plan
    return None
