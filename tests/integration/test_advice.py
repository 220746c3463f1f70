"""Problems on a running platform, in one process, split, and with two gateway workers."""

import pytest

from tests.support.feeds import Reply
from tests.support.platform import Platform, wait_until
from tests.support.providers import listing

pytestmark = pytest.mark.slow


SEEN_AS = {
    "operations": ("service", "operations"),
    "query": ("service", "query"),
    "memory": ("cache", "cache"),
}


@pytest.mark.parametrize(
    ("flags", "frozen"),
    [([], []), (["--split"], ["query", "memory"]), (["--workers", "2"], ["operations"])],
    ids=["single", "split", "workers"],
)
def test_it_names_what_is_wrong_and_answers_while_services_are_down(feeds, tmp_path, flags, frozen):
    feeds.routes.update(counted={"rows": [{"id": "north", "free": 1}]}, down=Reply(500))
    config = {
        "admin_key": "admin-key",
        "slas": {"gold": {"max_age": 0, "deadline": "60s"}},
        "consumers": {"ann": {"key": "ann-key", "slas": ["gold"], "budget": "100/1d"}},
        "providers": {
            "parks": listing({"free": "1h"}, url=f"{feeds.url}/counted", cost=1, rate_limit="50/1d")
        },
        "proxies": {"sky": {"url": f"{feeds.url}/down?key=SECRET"}},
    }

    def problems():
        reply = platform.request("GET", "/v1/advice", "admin-key", {"Connection": "close"}).raise_for_status()
        assert "SECRET" not in reply.text
        shown = reply.json()
        return {(each["kind"], each["subject"]): each for each in shown["problems"]}, shown["unchecked"]

    def when_it_shows(*expected):
        return wait_until(lambda: set(found := problems()[0]) >= set(expected) and found, expected)

    with Platform(config, tmp_path, flags=flags) as platform:
        wait_until(lambda: problems() == ({}, []), "a healthy platform")
        for _ in range(12):
            platform.ask("pull (p.free) define entity p is from Park").raise_for_status()
            platform.request("GET", "/proxy/sky/", headers={"Acoca-Key": "ann-key"})
        found = when_it_shows(("provider", "sky"), ("quota", "parks"), ("budget", "ann"), ("sla", "gold"))
        assert "500" in found["provider", "sky"]["detail"] and "proxy" in found["provider", "sky"]["title"]
        assert found["provider", "sky"]["since"] < found["quota", "parks"]["runs_out_at"]

        for role in frozen:
            service = platform.service(role)
            service.suspend()
            try:
                assert when_it_shows(SEEN_AS[role], ("provider", "sky"))[SEEN_AS[role]]["since"]
            finally:
                service.resume()
