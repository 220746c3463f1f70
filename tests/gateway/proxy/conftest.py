"""One platform for all of a mode's tests, so each test has paths, or a proxy, of its own."""

import pytest

from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform
from tests.support.proxy import OPERATOR_KEY, ProxyClient


@pytest.fixture(scope="package")
def server():
    with feeds_in_thread() as running:
        yield running


@pytest.fixture
def api(server):
    """Every proxy's API is the route `api`."""
    server.calls.clear()
    server.routes.clear()
    return server


@pytest.fixture(scope="package", params=["single", pytest.param("split", marks=pytest.mark.slow)])
def platform(request, server, tmp_path_factory):
    url = f"{server.url}/api"
    paid = {"url": url, "max_age": "1h", "cost": 0.25}
    brief = {**paid, "max_age": "300ms", "reads": ["/graphql"]}
    config = {
        "admin_key": "admin",
        "cors": {"origins": ["https://board.example"]},
        "limits": {"reply_size": "1MiB"},
        "slas": {"default": {"freshness": 0.5, "deadline": "1m"}},
        "consumers": {
            **{name: {"key": name, "slas": ["default"]} for name in ("ann", "billed", "mistaken")},
            "thrifty": {"key": "thrifty", "slas": ["default"], "budget": "0.25/1d"},
        },
        "proxies": {
            "sky": {
                **paid,
                "reads": ["/graphql"],
                "parameters": {"lat": {"round": 2}, "_": {"ignore": True}},
            },
            "careless": {**paid, "parameters": {"token": {"ignore": True}}},
            "keyed": {**paid, "url": f"{url}?appid=url-s3cret", "headers": {"X-Api-Key": OPERATOR_KEY}},
            "login": {**paid, "auth": {"basic": {"user": "operator", "password": OPERATOR_KEY}}},
            "plain": {"url": url},
            "scarce": {**paid, "rate_limit": "2/1d"},
            **dict.fromkeys(["brief", "failing", "busy", "down"], brief),
        },
    }
    folder = tmp_path_factory.mktemp("proxy")
    with Platform(config, folder, request.param, ["--log-level", "debug"]) as running:
        yield running


@pytest.fixture
def call(platform):
    return ProxyClient(platform)
