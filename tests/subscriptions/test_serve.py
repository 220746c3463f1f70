import json

import pytest

from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform, wait_until


def events_of(lines):
    return (json.loads(line[6:])["results"]["p"][0]["free"] for line in lines if line.startswith("data: "))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["single", "split"])
def test_a_subscription_survives_a_kill_and_its_stream_does_not_hold_up_a_stop(mode, tmp_path):
    with feeds_in_thread() as feeds:
        feeds.routes.update(park={"free": 5}, hook=Reply(503))
        park = {"type": "Park", "url": f"{feeds.url}/park", "entity": "p"}
        config = {
            "providers": {"park": {**park, "attributes": {"free": {"lifetime": "1s"}}}},
            "push": {"callback_hosts": ["127.0.0.1"]},
        }
        text = (
            "push (p.free) when p.free < 10 define entity p is from Park "
            f'set callback: {{"url": "{feeds.url}/hook"}}'
        )
        with Platform(config, tmp_path, mode) as platform:
            path = platform.request("POST", "/v1/subscriptions", content=text).headers["location"]
            wait_until(lambda: feeds.calls["hook"], "the first attempt")
            platform.kill()
            feeds.routes["hook"] = Reply(204)
            calls = len(feeds.calls["park"])
            platform.start()
            wait_until(lambda: len(feeds.calls["park"]) > calls + 1, "evaluations to resume")
            feeds.routes["park"] = {"free": 6}
            with platform.http.stream("GET", f"{platform.url}{path}/events") as stream:
                events = events_of(stream.iter_lines())
                assert [next(events), next(events)] == [5, 6]
                wait_until(lambda: platform.request("GET", path).json()["callback"]["delivered"] == 2)
                assert platform.settled_ledger(2)["queries"] == 2
                assert platform.stop() == 0
                assert list(events) == []  # a stream that was cut off would raise
            assert '"level": "error"' not in platform.log
        assert json.loads(feeds.calls["hook"][-1].body)["results"] == {"p": [{"id": "p", "free": 6}]}
