"""History and the ledger's export, through the running platform."""

from itertools import count

import pytest

from tests.support.platform import Platform, wait_until
from tests.support.providers import listing


@pytest.mark.parametrize(
    ("mode", "agent"), [("single", "redirector"), pytest.param("split", "planner", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_what_was_retrieved_can_be_read_back_and_its_bill_exported(feeds, tmp_path, mode, agent):
    readings = count()
    feeds.routes["parks"] = lambda _: {"rows": [{"id": "north", "free": next(readings)}]}
    config = {
        "cache": {"agent": agent},
        "history": {"retention": "1h", "max_size": "10MiB"},
        "slas": {"live": {"freshness": 1, "deadline": "60s", "price": 0.1, "penalty": 1}},
        "providers": {"parks": listing({"free": "1h"}, url=f"{feeds.url}/parks")},
    }
    with Platform(config, tmp_path, mode) as platform:

        def recorded():
            page = platform.request("GET", "/v1/history?id=north&attribute=free").raise_for_status().json()
            return [point["value"] for point in page["points"]]

        for _ in range(3):
            platform.ask("pull (p.free) define entity p is from Park").raise_for_status()
        wait_until(lambda: recorded()[:3] == [0, 1, 2], "three readings", timeout_s=15)
        platform.settled_ledger(3)
        export = platform.request("GET", "/v1/ledger?format=csv&by=sla")
        assert export.text.splitlines()[1] == '"live",3,3,0.3,0,0,0,0,0.3,0,0'
