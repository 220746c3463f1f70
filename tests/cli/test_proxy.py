"""`acoca proxy`: its flags, what it prints, and unmodified clients through it."""

import asyncio
import json
import os
import pty
import select
import shutil
import subprocess
from decimal import Decimal

import pytest
import requests
from click.testing import CliRunner
from gql import Client, GraphQLRequest
from gql.transport.aiohttp import AIOHTTPTransport
from graphql import build_schema, graphql_sync

from acoca.cli.main import main
from acoca.cli.views.savings import ProxySavings
from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import ACOCA, wait_until
from tests.support.proxy_command import proxy_command

API = "http://127.0.0.1:1/v2"
BODY = '{ "town": "Köln",\n"temp": 1.10 }'.encode()


@pytest.fixture(scope="module")
def feeds():
    with feeds_in_thread() as running:
        yield running


@pytest.fixture(scope="module")
def url(feeds, tmp_path_factory):
    flags = "--max-age", "1h", "--cost", "0.25", "--read", "/graphql", "--header", "X-Api-Key: ${API_KEY}"
    with proxy_command(
        tmp_path_factory.mktemp("proxy"), feeds.url, *flags, API_KEY="the operator's"
    ) as proxy:
        yield proxy.url


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["api.example"], "acoca: URL: "),
        ([API, "--max-age", "soon"], "acoca: --max-age: 'soon' is not a duration"),
        ([API, "--cost", "$1"], "acoca: --cost: '$1' is not an amount"),
        ([API, "--rate-limit", "1000"], "acoca: --rate-limit: '1000' is not a rate"),
        ([API, "--pace"], "acoca: --pace: has no limit to make last; add --rate-limit or --budget"),
        ([API, "--read", "graphql"], "acoca: --read: must be a path"),
        ([API, "--header", "s3cret"], "acoca: --header: write a name and a value"),
        ([API, "--header", "A: s3cret", "--header", "a: b"], "acoca: --header: a is given twice"),
        ([API, "--header", "A: ${UNSET_KEY}"], "acoca: --header: the environment variable UNSET_KEY"),
        ([API, "--host", "0.0.0.0"], "set ACOCA_PROXY_KEY"),
    ],
)
def test_an_error_names_the_flag_and_no_secret(arguments, message):
    result = CliRunner().invoke(main, ["proxy", *arguments], env={"ACOCA_PROXY_KEY": None})
    assert (result.exit_code, message in result.output) == (2, True), result.output
    assert "s3cret" not in result.output


def test_the_line_shows_a_loss_too():
    line = ProxySavings(1, 1, 3, 0, Decimal("10.0")).line(1_500)
    assert line == "1 request, -2 calls saved, money saved -0.003, quota left 0, budget left 10"


@pytest.mark.slow
def test_it_says_what_it_saved_and_the_quota_outlasts_a_restart(feeds, tmp_path):
    feeds.routes["sum"] = {}
    flags = feeds.url, "--max-age", "1h", "--cost", "0.25", "--rate-limit", "100/1d"
    with proxy_command(tmp_path, *flags) as proxy:
        assert [requests.get(proxy.url + path).ok for path in ["/sum"] * 4 + ["/no"]] == [True] * 4 + [False]
        output = proxy.stop()
    assert output.endswith("\n5 requests, 3 calls saved (60%), money saved 0.75, quota left 98\n")
    assert "\x1b" not in output
    with proxy_command(tmp_path, *flags) as proxy:
        assert proxy.stop().endswith("quota left 98\n")


@pytest.mark.slow
def test_on_a_terminal_the_line_is_redrawn(feeds, tmp_path):
    reader, terminal = pty.openpty()
    seen = bytearray()

    def redrawn_twice():
        if select.select([reader], [], [], 0)[0]:
            seen.extend(os.read(reader, 4096))
        return seen.count(b"\r\x1b[K0 requests, 0 calls saved") >= 2

    command, environment = [ACOCA, "proxy", feeds.url, "--port", "0"], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, stdout=terminal, env=environment) as process:
        try:
            wait_until(redrawn_twice, "the live line")
        finally:
            process.terminate()
    os.close(reader)
    os.close(terminal)
    assert process.returncode == 0


@pytest.mark.slow
def test_with_a_key_only_its_holders_are_served(feeds, tmp_path):
    feeds.routes["keyed"] = {}
    keys = {"ACOCA_PROXY_KEY": "the-clients-key", "API_KEY": "the-apis-key"}
    with proxy_command(tmp_path, feeds.url + "?appid=${API_KEY}", **keys) as proxy:
        assert requests.get(f"{proxy.url}/keyed").status_code == 401
        assert requests.get(f"{proxy.url}/keyed", headers={"Acoca-Key": "the-clients-key"}).ok
        assert proxy.stop().endswith("\n2 requests, 0 calls saved\n")
    (call,) = feeds.calls["keyed"]
    assert (call.path, "Acoca-Key" in call.headers) == ("/keyed?appid=the-apis-key", False)


@pytest.mark.slow
def test_the_platforms_routes_do_not_hide_the_apis(feeds, url):
    feeds.routes["metrics"] = feeds.routes[""] = {"of": "the API"}
    assert [requests.get(url + path).json() for path in ("/metrics", "/")] == [{"of": "the API"}] * 2
    console = requests.get(f"{url}/_acoca")
    assert (console.url, "<title>acoca" in console.text) == (f"{url}/_acoca/", True)
    assert feeds.calls["metrics"][0].headers["X-Api-Key"] == "the operator's"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl(feeds, url):
    feeds.routes["curl"] = Reply(200, BODY)
    feeds.routes["moved"] = Reply(301, headers={"Location": f"{feeds.url}/curl"})
    feeds.routes["upload"] = lambda call: {"bytes": len(call.body)}

    def curl(*arguments, sent=None):
        command = ["curl", "-sSf", "--noproxy", "*", "--compressed", *arguments]
        return subprocess.run(command, input=sent, capture_output=True, check=True).stdout

    assert curl(f"{url}/curl") == curl("-L", f"{url}/moved") == BODY
    assert b"hit" in curl("-I", f"{url}/curl")
    assert len(feeds.calls["curl"]) == 1
    assert json.loads(curl("-T", "-", f"{url}/upload", sent=b"x" * 500_000)) == {"bytes": 500_000}


@pytest.mark.slow
def test_requests(feeds, url):
    def page(call):
        number = int(call.query.get("page", 1))
        links = {"Link": f'<{feeds.url}/pages?page={number + 1}>; rel="next"'} if number < 3 else {}
        return Reply(200, [number], {"ETag": f'"{number}"', **links})

    feeds.routes["pages"] = page
    with requests.Session() as session:
        for _ in range(2):
            items, link = [], f"{url}/pages"
            while link:
                reply = session.get(link)
                items, link = items + reply.json(), reply.links.get("next", {}).get("url")
            assert items == [1, 2, 3]
        assert session.get(f"{url}/pages", headers={"If-None-Match": '"1"'}).status_code == 304
    assert len(feeds.calls["pages"]) == 3


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
def test_nodes_fetch(feeds, url):
    feeds.routes["node"] = lambda _: {"calls": len(feeds.calls["node"])}
    script = """
        const ask = async (options) => (await (await fetch(process.argv[1], options)).json()).calls
        const together = await Promise.all([ask(), ask(), ask()])
        console.log(JSON.stringify([...together, await ask({method: 'PUT', body: '{}'}), await ask()]))"""
    printed = subprocess.check_output(["node", "--input-type=module", "--eval", script, f"{url}/node"])
    assert json.loads(printed) == [1, 1, 1, 2, 3]


@pytest.mark.slow
def test_a_graphql_client(feeds, url):
    schema = build_schema("type Query { town(id: Int!): String } type Mutation { visit: Int }")
    ran = []
    root = {
        "town": lambda _, id: ran.append(id) or f"town {id}",
        "visit": lambda _: ran.append("visit") or len(ran),
    }

    def execute(call):
        asked = json.loads(call.body)
        return graphql_sync(schema, asked["query"], root, variable_values=asked.get("variables")).formatted

    feeds.routes["graphql"] = execute
    client = Client(transport=AIOHTTPTransport(f"{url}/graphql"), fetch_schema_from_transport=True)
    with asyncio.Runner():  # or the client makes an event loop of its own, and never closes it
        for number in 1, 2, 1:
            query = GraphQLRequest("query($id: Int!) { town(id: $id) }", variable_values={"id": number})
            assert client.execute(query) == {"town": f"town {number}"}
        assert [client.execute(GraphQLRequest("mutation { visit }"))["visit"] for _ in range(2)] == [3, 4]
    assert ran == [1, 2, "visit", "visit"]
