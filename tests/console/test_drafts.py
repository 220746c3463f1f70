"""The routes behind the console's form for adding a provider."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("drafts")]

SECRET = "s3cret-${t0ken"
TYPED = SECRET.replace("${", "$${")


@pytest.fixture(scope="module")
def feeds():
    def docks(call):
        if (call.query["api_key"], call.headers["X-Token"]) != ("k3y-in-the-url", SECRET):
            return Reply(401, f"{call.query['api_key']} is wrong".encode())
        return [{"id": f"d{n}", "bikes": n, "asked_by": SECRET, "note": "n" * 999} for n in range(30)]

    with feeds_in_thread() as feeds:
        feeds.routes["docks"] = docks
        yield feeds


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    consumers = {"ann": {"key": "ann-key", "slas": ["default"]}}
    settings = {"admin_key": "admin-key", "consumers": consumers, "providers": {}}
    with Platform(settings, tmp_path_factory.mktemp("drafts")) as platform:
        yield platform


@pytest.fixture
def asked(feeds):
    return {"url": f"{feeds.url}/docks?api_key=k3y-in-the-url", "headers": {"X-Token": TYPED}, "type": "Dock"}


def post(platform, path, body, key="admin-key"):
    reply = platform.request("POST", f"/console/{path}", key, json=body)
    assert "s3cret" not in reply.text
    assert "k3y-in" not in reply.text
    return reply


def refusal(reply):
    return f"{reply.status_code} {reply.json()['detail']}"


def test_a_draft_is_saved_with_the_secrets_that_no_reply_shows(platform, feeds, asked):
    before = len(feeds.calls["docks"])
    preview = post(platform, "probe", asked).raise_for_status().json()
    assert (preview["entities"], len(preview["rows"]), preview["calls"]) == (30, 20, 1)
    assert preview["rows"][0] == {"id": "d0", "bikes": 0, "note": "n" * 300 + "…"}
    assert list(preview["variables"]) == ["DOCKS_API_KEY", "DOCKS_TOKEN"]

    edited = {"request": asked, "draft": preview["draft"].replace("cost: 0", "cost: 0.25")}
    assert post(platform, "providers", edited).json() == {"name": "docks", "type": "Dock"}
    assert len(feeds.calls["docks"]) == before + 1
    answer = platform.ask("pull (d.bikes) define entity d is from Dock where d.bikes = 7")
    assert answer.json()["results"] == {"d": [{"id": "d7", "bikes": 7}]}
    stored = platform.request("GET", "/v1/providers/docks", "admin-key").json()
    assert (float(stored["cost"]), stored["headers"]) == (0.25, {"X-Token": "<redacted>"})

    assert refusal(post(platform, "providers", edited)).startswith("409 There is a provider 'docks' already.")
    assert post(platform, "providers", edited | {"replace": True}).status_code == 200
    assert "s3cret" not in platform.log


@pytest.mark.parametrize("path", ["probe", "providers"])
def test_only_the_admin_key_may_call(platform, feeds, asked, path):
    before = len(feeds.calls["docks"])
    assert [post(platform, path, asked, key).status_code for key in (None, "ann-key")] == [401, 403]
    assert len(feeds.calls["docks"]) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"headers": {"X-Token": "${HOME}"}}, "400 The request has a variable: the API does not read"),
        ({"url": "docks.json"}, "400 The URL "),
        ({"type": "two words"}, "400 The type must be a name"),
        ({"headers": {"X-Token": "s3cret\nmore"}}, "400 A header "),
        ({"tls": {}}, "400 The body cannot be read"),
        ({"body": "x" * 300_000}, "413 "),
        ({"headers": {"X-Token": "wrong"}}, "502 Cannot draft an entry for this feed: "),
    ],
    ids=range(7),
)
def test_a_bad_request_is_refused_with_its_cause(platform, asked, change, message):
    assert refusal(post(platform, "probe", asked | change)).startswith(message)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            "headers: {A: '${HOME}'}",
            "400 Line 3: providers.p.headers.A: the API does not read the server's env",
        ),
        ("tls: {ca: ca.pem}", "400 tls.ca: the API does not read the server's files"),
        ("cost: '${DOCKS_TOKEN}'", "400 Line 3: providers.p.cost: "),
        ("cots: 1", "400 Line 3: providers.p.cots: unknown key. Did you mean 'cost'?"),
    ],
)
def test_a_draft_is_held_to_the_rules_of_the_registry(platform, feeds, asked, keys, message):
    url = feeds.url.replace("http:", "https:")
    draft = f"providers:\n  p:\n    {keys}\n    type: P\n    entity: one\n    url: {url}/docks\n"
    draft += "    attributes: {a: {lifetime: 1m}}"
    assert refusal(post(platform, "providers", {"request": asked, "draft": draft})).startswith(message)


def test_one_probe_runs_at_a_time(platform, feeds, asked):
    released = threading.Event()

    async def held(_call):
        await asyncio.to_thread(released.wait, 60)
        return {"level": 1}

    feeds.routes["held"] = held
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(post, platform, "probe", {"url": f"{feeds.url}/held"})
        try:
            wait_until(lambda: feeds.calls["held"])
            assert refusal(post(platform, "probe", asked)).startswith("429 Another probe")
        finally:
            released.set()
        assert first.result().json()["entities"] == 1
