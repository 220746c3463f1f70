"""`pace` and a provider's rate limit headers, on the whole platform with each role in its own process."""

import pytest

from tests.support.feeds import Reply
from tests.support.platform import Platform
from tests.support.providers import template


@pytest.mark.slow
def test_a_paced_quota_is_not_spent_at_once_and_headers_show_in_health(feeds, tmp_path):
    feeds.routes["cars"] = {"n": 1}
    feeds.routes["vans"] = Reply(200, {"n": 1}, {"RateLimit": '"day";r=0;t=900'})
    providers = {
        "cars": template(feeds.url + "/cars/{vin}", {"n": 60}, rate_limit="40/1d", pace=True),
        "vans": template(feeds.url + "/vans/{vin}", {"n": 60}, "Van"),
    }
    with Platform({"providers": providers}, tmp_path, "split") as platform:

        def ask(kind, vin):
            return platform.ask(f'pull (c.n) define entity c is from {kind} where c.vin = "{vin}"')

        answers = [ask("Car", vin) for vin in range(60)]
        refused = [answer for answer in answers if answer.status_code != 200]
        assert 0 < len(answers) - len(refused) == len(feeds.calls["cars"]) <= 20
        assert all(each.status_code == 503 and int(each.headers["Retry-After"]) > 0 for each in refused)

        assert [ask("Van", vin).status_code for vin in range(3)] == [200, 503, 503]
        health = platform.request("GET", "/v1/health/providers").text
        assert '"limited"' in health
        assert len(feeds.calls["vans"]) == 1
