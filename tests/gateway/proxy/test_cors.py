import pytest

from tests.support.feeds import Reply

BOARD = "https://board.example"
OWN = {"Access-Control-Allow-Origin": "*", "Access-Control-Allow-Credentials": "true", "X-Page": "2"}


def test_a_preflight_needs_no_key_and_makes_no_call(platform, api):
    asks = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "acoca-key"}
    reply = platform.request("OPTIONS", "/proxy/sky/x", headers=asks | {"Origin": BOARD})
    allowed = [reply.headers[f"Access-Control-Allow-{each}"] for each in ("Origin", "Methods", "Headers")]
    assert (reply.status_code, allowed) == (204, [BOARD, "PUT", "acoca-key"])
    refused = platform.request("OPTIONS", "/proxy/sky/x", headers=asks | {"Origin": "https://other.example"})
    assert (refused.status_code, api.total_calls) == (403, 0)


@pytest.mark.parametrize("status", [200, 404])
def test_the_apis_own_cors_headers_are_replaced_and_never_stored(call, api, status):
    api.routes["api"] = Reply(status, b"{}", OWN)

    def cors_of(headers):
        reply = call(f"/sky/cors-{status}", headers)
        assert (reply.status, reply.headers["X-Page"]) == (status, "2")
        assert "Origin" in reply.headers.get_all("Vary")
        return sorted((n.lower(), v) for n, v in reply.headers.items() if n.lower().startswith("access-"))

    for _ in range(2):
        assert cors_of({"Origin": BOARD}) == [
            ("access-control-allow-origin", BOARD),
            ("access-control-expose-headers", "*"),
        ]
    assert cors_of({"Origin": "https://other.example"}) == []
    assert ("access-control-allow-origin", "*") in cors_of({})
    assert "Origin" not in api.calls["api"][0].headers


def test_a_page_reads_a_refusal_and_may_patch_a_subscription(platform):
    refused = platform.request("GET", "/proxy/sky/x", headers={"Origin": BOARD})
    assert (refused.status_code, refused.headers["Access-Control-Allow-Origin"]) == (401, BOARD)
    asks = {"Origin": BOARD, "Access-Control-Request-Method": "PATCH"}
    before = platform.request("OPTIONS", "/v2/subscriptions/x", headers=asks)
    assert "PATCH" in before.headers["Access-Control-Allow-Methods"]
