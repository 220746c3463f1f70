import asyncio
from collections import defaultdict

from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.interfaces.agent import CacheDecision, PlannedRefresh
from acoca.operations.refresher import Refresher
from acoca.sim.loop import EPOCH, virtual_clock
from tests.support.resolver import many
from tests.support.virtual import virtual


class Refreshes:
    """A refresher of one provider with a batch of 3, and the values that it asks for at each second."""

    def __init__(self):
        provider = many(url="http://a.invalid/{key}", cost=1, parameters={"key": {"batch": 3}})
        config = Config.model_validate({"providers": {"a": provider}})
        self.revision = config.providers["a"].revision
        self.refresher = Refresher(LiveConfig(config), self, virtual_clock)
        self.asked = defaultdict(str)

    def follow(self, key, **decision):
        source = Source("a", self.revision, (key,))
        self.refresher.follow(CacheDecision(source, True, refresh_until=EPOCH + 99, **decision), EPOCH)
        return source

    async def refresh(self, source, unless_sent_after, causes):
        self.asked[round(virtual_clock() - EPOCH)] += source.bound[0]
        return virtual_clock()


@virtual
async def test_spare_places_go_to_the_sources_due_soonest():
    refreshes = Refreshes()
    sources = {
        key: refreshes.follow(key, refresh_every_s=s)
        for key, s in {"a": 10, "b": 45, "c": 11, "d": 12, "e": 13}.items()
    }
    refreshes.refresher.drop(sources["d"])
    await asyncio.sleep(21)
    assert refreshes.asked == {10: "ace", 20: "ace"}


@virtual
async def test_a_prefetch_is_not_taken_along_before_it_would_serve_its_tick():
    refreshes = Refreshes()
    refreshes.follow("a", refreshes=(PlannedRefresh(EPOCH + 10, EPOCH),))
    refreshes.follow("b", refreshes=(PlannedRefresh(EPOCH + 20, EPOCH + 15),))
    refreshes.follow("c", refreshes=(PlannedRefresh(EPOCH + 30, EPOCH + 5),))
    await asyncio.sleep(40)
    assert refreshes.asked == {10: "ac", 20: "b"}
