"""What real clients meet: offers to upgrade, CORS, dated and equal notifications, and relative times."""

import json
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import datetime
from itertools import count

import pytest

from tests.support import tools
from tests.support.feeds import Reply
from tests.support.platform import Platform, wait_until
from tests.support.providers import listing

ALL = "pull (p.free) define entity p is from Park"
PUSH = "push (p.free) when p.id = 'a' define entity p is from Park"
BOARD = "https://board.example"
JAVA = """
import java.net.URI;
import java.net.http.*;

class Ask {
    public static void main(String[] given) throws Exception {
        var client = HttpClient.newHttpClient();
        var request = HttpRequest.newBuilder(URI.create(given[0])).header("Authorization", "Bearer ann")
            .POST(HttpRequest.BodyPublishers.ofString(given[1])).build();
        for (int n = 0; n < 2; n++)
            System.out.println(client.send(request, HttpResponse.BodyHandlers.ofString()).body());
    }
}
"""
PAGE = """async ([acoca, pull, push]) => {
    const post = (path, body, key) =>
        fetch(acoca + path, {method: "POST", body, headers: {Authorization: `Bearer ${key}`}});
    const answer = await post("/v1/query", pull, "ann"), refusal = await post("/v1/query", pull, "wrong");
    const made = await (await post("/v1/subscriptions", push, "ann")).json();
    const event = await new Promise((onmessage, onerror) =>
        Object.assign(new EventSource(acoca + made.events_url), {onmessage, onerror}));
    const admin = await fetch(acoca + "/v1/cache", {headers: {Authorization: "Bearer admin"}})
        .then(() => "read", () => "blocked");
    return [(await answer.json()).results, answer.headers.has("X-Request-Id"), refusal.status,
            JSON.parse(event.data).results, admin];
}"""
RESULTS = {"p": [{"id": "a", "free": 4}]}


def parks(feeds, lifetime="1h", route="parks"):
    return {"providers": {"parks": listing({"free": lifetime}, url=f"{feeds.url}/{route}")}}


@pytest.fixture(scope="module")
def platform(feeds, tmp_path_factory):
    feeds.routes["parks"] = {"rows": RESULTS["p"]}
    feeds.routes["page"] = Reply(body=b"<title>board</title>", headers={"Content-Type": "text/html"})
    config = parks(feeds) | {
        "admin_key": "admin",
        "consumers": {"ann": {"key": "ann", "slas": ["default"]}},
        "cors": {"origins": ["HTTPS://Board.example:443/", feeds.url]},
    }
    with Platform(config, tmp_path_factory.mktemp("clients")) as running:
        yield running


def events(platform, path, wanted=1):
    with platform.http.stream("GET", platform.url + path) as stream:
        lines = (line for line in stream.raise_for_status().iter_lines() if line.startswith("data:"))
        return [json.loads(next(lines)[5:]) for _ in range(wanted)]


def subscribe(platform, key=None):
    return platform.request("POST", "/v1/subscriptions", key, content=PUSH).raise_for_status().json()


@pytest.mark.parametrize("header", ["Accept: */*", "Transfer-Encoding: chunked", "Expect: 100-continue"])
def test_curl_may_offer_http2(platform, header):
    options = ["-sS", "--noproxy", "*", "--http2", "-H", "Authorization: Bearer ann", "-H", header, "-d", ALL]
    said = subprocess.check_output([tools.program("curl"), *options, f"{platform.url}/v1/query"])
    assert json.loads(said)["results"] == RESULTS


@pytest.mark.slow
def test_javas_default_client_is_answered(platform, tmp_path):
    java = tools.program("java")
    if b"jdk.compiler" not in subprocess.check_output([java, "--list-modules"]):
        pytest.skip("this Java has no compiler")
    (tmp_path / "Ask.java").write_text(JAVA)
    said = subprocess.check_output([java, tmp_path / "Ask.java", f"{platform.url}/v1/query", ALL])
    assert [json.loads(line)["results"] for line in said.splitlines()] == [RESULTS] * 2


@pytest.mark.slow
def test_a_page_in_chromium_asks_and_listens(platform, feeds):
    with (
        tools.module("playwright.sync_api").sync_playwright() as playwright,
        playwright.chromium.launch(
            executable_path=tools.program("chromium"), args=tools.QUIET_CHROMIUM
        ) as browser,
    ):
        page, arguments = browser.new_page(), [platform.url, ALL, PUSH]
        page.goto(f"{feeds.url}/page")
        assert page.evaluate(PAGE, arguments) == [RESULTS, True, 401, RESULTS, "blocked"]
        page.goto(f"{feeds.url}/page".replace("127.0.0.1", "localhost"))
        with pytest.raises(Exception, match="Failed to fetch"):
            page.evaluate(PAGE, arguments)


@pytest.mark.parametrize(
    "path", ["/v1/explain", "/v1/history", "/v1/ledger", "/v1/subscriptions/x", "/v1/types", "/v2/entities"]
)
def test_a_listed_origin_reads_every_consumers_route_and_its_errors(platform, path):
    for origin, allowed, status in [(BOARD, BOARD, 204), ("https://other.example", None, 403)]:
        asks = {"Origin": origin, "Access-Control-Request-Method": "GET"}
        before = platform.request("OPTIONS", path, headers=asks)
        assert before.status_code == status
        for reply in (before, *(platform.request("GET", path, key, asks) for key in ("ann", None))):
            assert reply.headers.get("Access-Control-Allow-Origin") == allowed
            assert "Origin" in reply.headers["Vary"]


@pytest.mark.parametrize("connection", ["keep-alive", "close"])
def test_a_listed_origin_reads_an_answer(platform, connection):
    headers = {"Origin": BOARD, "Connection": connection}
    reply = platform.request("POST", "/v1/query", "ann", headers, content=ALL).raise_for_status()
    assert reply.headers["Access-Control-Allow-Origin"] == BOARD and reply.headers["Vary"] == "Origin"


@pytest.mark.slow
def test_without_keys_only_a_named_origin_may_call(feeds, tmp_path):
    feeds.routes["parks"] = {"rows": RESULTS["p"]}
    with Platform(parks(feeds) | {"cors": {"origins": [BOARD, "*"]}}, tmp_path) as keyless:

        def status(**headers):
            return keyless.request("POST", "/v1/query", headers=headers, content=ALL).status_code

        assert status(Origin=BOARD) == 200
        assert status(Origin="https://other.example") == status(Origin=BOARD, Host="board.example") == 403
        assert keyless.request("GET", "/v1/providers", headers={"Origin": BOARD}).status_code == 403


def test_a_token_opens_one_stream_and_nothing_else(platform):
    own, other = subscribe(platform, "ann"), subscribe(platform, "ann")
    assert events(platform, own["events_url"])[0]["results"] == RESULTS
    assert platform.request("GET", own["events_url"].replace(own["id"], other["id"])).status_code == 404
    assert platform.request("GET", own["events_url"].replace("/events", "")).status_code == 401
    assert platform.ask(ALL, own["events_url"].partition("=")[2]).status_code == 401


def test_an_answer_says_when_it_was_made(platform):
    before, at, after = time.time(), platform.ask(ALL).json()["meta"]["at"], time.time()
    assert before <= datetime.fromisoformat(at).timestamp() <= after


@pytest.mark.slow
def test_an_equal_value_notifies_nobody_even_after_an_upgrade(feeds, tmp_path):
    def give(value):
        feeds.routes["spelt"] = Reply(body=b'{"rows": [{"id": "a", "free": %b}]}' % value)
        seen = len(feeds.calls["spelt"])
        wait_until(lambda: len(feeds.calls["spelt"]) >= seen + 2, "two more calls")

    feeds.routes["spelt"] = {"rows": [{"id": "a", "free": {"x": 1000, "y": 0}}]}
    with Platform(parks(feeds, "1s", "spelt") | {"cache": {"agent": "cache-all"}}, tmp_path) as platform:
        path = subscribe(platform)["events_url"]
        (first,) = events(platform, path)
        platform.stop()
        as_released = """CAST(substr(body, 1, instr(body, CAST(',"at"' AS BLOB)) - 1) || '}}' AS BLOB)"""
        undated = f"UPDATE notifications SET body = {as_released}"
        changed = 0
        for file in platform.data_dir.rglob("*.sqlite"):
            with closing(sqlite3.connect(file)) as records, records:
                if records.execute("SELECT 1 FROM sqlite_master WHERE name = 'notifications'").fetchone():
                    changed += records.execute(undated).rowcount
        assert changed == 1
        platform.start()
        give(b'{"y": -0.0, "x": 1e3}')
        give(b'{"x": 1000.5, "y": 0}')
        replayed, second = events(platform, path, 2)
        assert replayed == first and second["results"]["p"][0]["free"]["x"] == 1000.5
        assert platform.settled_ledger(2)["queries"] == 2


@pytest.mark.slow
def test_history_gives_the_newest_and_times_may_be_relative(feeds, tmp_path):
    now, numbers = time.time(), count()
    ages_s = [3 * 86_400, 7_200, 600, 5]
    feeds.routes["aged"] = lambda _: {
        "rows": [{"id": "a", "free": (n := next(numbers)), "at": now - ages_s[n]}]
    }
    config = parks(feeds, "30d", "aged") | {"cache": {"agent": "redirector"}}
    config["providers"]["parks"]["observed_at"] = "at"
    with Platform(config, tmp_path) as platform:

        def history(asked):
            reply = platform.request("GET", f"/v1/history?id=a&attribute=free&{asked}")
            return [point["value"] for point in reply.json()["points"]] if reply.is_success else 400

        for _ in ages_s:
            platform.ask(ALL).raise_for_status()
        wait_until(lambda: history("last=9") == [0, 1, 2, 3], "four readings", timeout_s=15)
        assert history("last=2") == history("since=1h") == history("since=now-1h&last=3") == [2, 3]
        assert history("last=1&until=1h") == history("since=1d&until=-1h") == [1]
        assert history("last=0") == history("last=1&bucket=1m") == history("since=1x") == 400
        assert platform.settled_ledger(4, since="1h")["queries"] == 4
        assert platform.ledger(until="1h")["queries"] == 0
        assert platform.request("GET", "/v1/statistics?since=5m&until=now").status_code == 200
