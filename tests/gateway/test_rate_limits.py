import pytest

from acoca.domain.errors import TooManyRequests
from acoca.domain.quantities import Rate
from acoca.gateway import rate_limits
from acoca.gateway.rate_limits import RateLimits


def allowed(limits, consumer, rate):
    for count in range(1_000):
        try:
            limits.spend(consumer, rate)
        except TooManyRequests as refusal:
            return count, refusal.retry_after_s
    raise AssertionError("it was never refused")


def test_workers_share_a_bucket_that_refills_evenly(tmp_path):
    now_ns, rate = 10**12, Rate(100, 1.0)
    one, other = (RateLimits(tmp_path, lambda: now_ns) for _ in range(2))
    assert allowed(one, "ann", rate) == (100, 0.01)
    assert allowed(other, "ann", rate) == (0, 0.01)
    now_ns += 255 * 10**6
    assert allowed(other, "ann", rate) == (25, 0.005)
    now_ns += 10**12
    assert allowed(one, "ann", rate)[0] == 100


def test_consumers_whose_slots_collide_stay_apart(monkeypatch):
    marks = {"ann": 7 + 2**16, "bob": 7 + 2**17}
    monkeypatch.setattr(rate_limits, "_bucket", lambda name, _: (marks[name], 10**9))
    limits = RateLimits(None, lambda: 10**12)
    assert [allowed(limits, name, Rate(3, 3.0))[0] for name in ("ann", "bob", "ann", "bob")] == [3, 3, 0, 0]


@pytest.mark.parametrize("rate", [Rate(10**30, 1.0), Rate(2, 1e300)])
def test_extreme_rates_fit_the_table(rate):
    limits = RateLimits(None)
    assert [limits.spend("ann", rate), limits.spend("ann", rate)] == [None, None]


async def test_a_consumer_over_its_rate_is_refused_unbilled_on_every_route(rig):
    ann = {"key": "ann-key", "slas": ["silver"], "rate_limit": "2/h"}
    rig.configure(consumers={"ann": ann, "bob": {"key": "bob-key", "slas": ["gold"]}})
    replies = [await rig.ask() for _ in range(3)]
    replies += (
        await rig.call("POST", "/v1/explain", "ann-key"),
        await rig.call("GET", "/v1/history", "ann-key"),
    )
    assert [reply.status_code for reply in replies] == [200, 200, 429, 429, 429]
    assert rig.refusal(replies[2]) == "429 This consumer's rate_limit (2 in 1 h) is reached."
    assert 1_700 < int(replies[2].headers["retry-after"]) <= 1_800
    assert len(rig.charges) == 2
    assert (await rig.ask(key="bob-key")).status_code == 200
