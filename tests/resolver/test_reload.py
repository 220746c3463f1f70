"""A reload reaches the next retrieval, whether or not it changes the revision."""

from tests.support.feeds import Gate
from tests.support.resolver import one


async def test_cost_limits_and_timeout_apply_under_the_same_revision(rig, feeds):
    feeds.routes["a"] = {"free": 1}
    rig.configure(a=one(cost=1))
    source = (await rig.snapshot("a")).source
    rig.configure(a=one(cost=2, rate_limit="1/1d"))
    assert (await rig.snapshot("a")).source == source
    assert rig.billed == [("a", 1_000_000), ("a", 2_000_000)]
    assert "rate_limit" in (await rig.failure("a")).reason

    feeds.routes["a"] = Gate({"free": 1})
    rig.configure(a=one(timeout="20ms", rate_limit="5/1d"))
    assert (await rig.failure("a")).reason == "it timed out after 20 ms"
    assert rig.source("a") == source


async def test_a_changed_credential_is_sent_and_names_another_source(rig, feeds):
    sent = []
    feeds.routes["a"] = lambda call: sent.append(call.headers["X-Key"]) or {"free": 1}
    sources = set()
    for key in ("first", "second"):
        rig.configure(a=one(headers={"X-Key": key}))
        sources.add((await rig.snapshot("a")).source)
    assert (sent, len(sources)) == (["first", "second"], 2)
