"""A served platform that logs in: its token outlives a crash, and is nowhere in clear."""

import time

import pytest

from tests.support.feeds import feeds_in_thread
from tests.support.oauth2 import FIRST_REFRESH_TOKEN, OAuth2Server
from tests.support.platform import MODES, Platform, wait_until
from tests.support.resolver import template

QUERY = "pull (p.free) define entity p is from Park where p.n = $n"


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_a_rotated_refresh_token_outlives_a_crash(tmp_path, mode):
    with feeds_in_thread() as feeds:
        server = OAuth2Server(feeds, time.time)
        feeds.routes["a"] = lambda call: server.guard({"free": call.headers["Authorization"]})(call)
        auth = {"oauth2": server.settings | {"refresh_token": FIRST_REFRESH_TOKEN}}
        config = {"providers": {"a": template(f"{feeds.url}/a/{{n}}", cost=1, auth=auth)}}
        with Platform(config, tmp_path, mode) as platform:
            replies = [platform.ask(QUERY, params={"n": 1})]
            platform.kill()
            server.revoke()
            platform.start()
            replies.append(platform.ask(QUERY, params={"n": 2}))
            assert [reply.json()["meta"]["status"] for reply in replies] == ["fresh", "fresh"]
            wait_until(lambda: platform.ledger()["retrieval_cost"] >= 3, "the ledger", timeout_s=15)
            assert platform.ledger()["retrieval_cost"] == len(feeds.calls["a"]) == 3
            replies += [platform.request("GET", path) for path in ("/v1/providers", "/metrics")]
    assert len(feeds.calls["token"]) == len(server.issued) == 2
    written = [file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()]
    seen = b"".join(written + [reply.content for reply in replies])
    assert not any(token.encode() in seen for token in (*server.issued, server.refresh_token))
