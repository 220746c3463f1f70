"""`acoca query` against a server that replies as each test tells it. test_demo.py asks the real platform."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.domain.errors import QueryError
from tests.support.cdql import compiler

META = {
    "status": "fresh",
    "cache": "hit",
    "age": 1.24,
    "freshness": 0.98,
    "valid": True,
    "sla": "gold",
    "elapsed": 0.0003,
    "warnings": [],
}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.asked.append((self.path, self.headers["Authorization"], body))
        status, document = self.server.reply
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(document if isinstance(document, bytes) else json.dumps(document).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.reply = [], (200, {"results": {}, "meta": META})
        monkeypatch.setenv("ACOCA_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.delenv("ACOCA_KEY", raising=False)
        thread = threading.Thread(target=server.serve_forever, args=[0.005])
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def closed_url():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def query(*arguments, **options):
    return CliRunner().invoke(main, ["query", *arguments], catch_exceptions=False, **options)


def test_it_sends_the_query_its_parameters_sla_and_key(server):
    pairs = ["n=5", "ids=[1, 2]", 'quoted="5"', "vin=007", "text=a=b", "nan=NaN", "huge=1e999", "$empty="]
    query("pull", "--sla", "gold", *(f"--param={pair}" for pair in pairs), env={"ACOCA_KEY": "k1\n"})
    params = {"n": 5, "ids": [1, 2], "quoted": "5", "vin": "007", "text": "a=b"}
    params |= {"nan": "NaN", "huge": "1e999", "empty": ""}
    assert server.asked == [("/v1/query", "Bearer k1", {"query": "pull", "params": params, "sla": "gold"})]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_or_standard_input_reads_the_same_however_it_was_saved(server, tmp_path, encoding):
    file = tmp_path / "q.cdql"
    file.write_bytes("pull 'café'".encode(encoding))
    query("--file", str(file))
    query("-", input=file.read_bytes())
    assert [body["query"] for _, _, body in server.asked] == ["pull 'café'"] * 2


def test_it_prints_tables_functions_meta_and_warnings(server):
    rows = [{"id": "P1", "free": 19, "at": {"lat": 1.5, "lon": 2.5}}, {"id": "P2", "free": None, "at": None}]
    warning = {"provider": "garages", "reason": "timed out", "entities": ["P2"]}
    meta = META | {"status": "stale", "valid": False, "warnings": [warning]}
    server.reply = 200, {"results": {"park": rows, "car": [], "total": 19}, "meta": meta}
    lines = [" ".join(line.split()) for line in query("pull").stdout.splitlines()]
    assert [line for line in lines if line.strip("─")] == [
        "park: 2 rows",
        "id free at",
        "P1 19 1.5, 2.5",
        "P2 null null",
        "car: 0 rows",
        "total = 19",
        "stale, not valid under SLA gold; cache hit; age 1.2 s, freshness 0.98; took 0.3 ms",
        "warning: garages: timed out (P2)",
    ]


def test_a_providers_text_stays_text(server):
    text = "[red]é[/x] :smile: \x1b[2J\x9b\u202e\ud800\n"
    meta = META | {"warnings": [{"provider": "p", "reason": text}]}
    server.reply = 200, {"results": {text: [{text: text}]}, "meta": meta}
    assert query("pull").stdout.count(r"[red]é[/x] :smile: \u001b[2J\u009b\u202e\ud800\n") == 4
    printed = query("pull", "--json").stdout
    assert json.loads(printed) == server.reply[1]
    assert printed.replace("\n", "").isprintable()


def test_a_query_error_points_at_its_place(server):
    server.reply = 400, {"detail": "Unknown name.", "line": 2, "column": 7}
    result = query("pull\r\n\t'駅' x.oops")
    assert result.exit_code == 2
    assert result.stderr == "acoca: Unknown name.\n  2 |  '駅' x.oops\n" + " " * 13 + "^\n"


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        ((401, {"detail": "No key."}), "No key. Give a key with --key"),
        ((502, {"detail": "down\x1b[2J"}), r"HTTP 502: down\u001b[2J"),
        ((200, b"<html>"), "gave HTTP 200 and no answer"),
        ((302, b""), "gave HTTP 302 and no answer"),
    ],
)
def test_any_other_reply_is_one_line(server, reply, said):
    server.reply = reply
    result = query("pull")
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert said in result.stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "Give one query"),
        (["pull", "--file", "q.cdql"], "Give one query"),
        (["--file", "absent.cdql"], "absent.cdql: No such file"),
        (["pull", "--param", "vin"], "is not NAME=VALUE"),
        (["pull", "--param", "a=1", "--param", "a=2"], "given twice"),
        (["pull", "--url", "http://127.0.0.1:secret"], "is not a base URL"),
        (["pull", "--key", "secret\nX: y"], "control character"),
    ],
)
def test_bad_options_are_named_and_nothing_is_sent(server, arguments, said):
    result = query(*arguments)
    assert (result.exit_code, server.asked) == (2, [])
    assert said in result.stderr
    assert "secret" not in result.stderr


def test_no_platform_is_one_line(closed_url):
    result = query("pull", "--url", closed_url)
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert f"No platform answers at {closed_url} (Connection refused)" in result.stderr


def test_loopback_is_never_asked_through_a_proxy(server, closed_url):
    assert query("pull", env={"http_proxy": closed_url, "no_proxy": "", "NO_PROXY": ""}).exit_code == 0


@pytest.mark.parametrize("name", ["parks.cdql", "free parks (north)"])
def test_an_argument_that_names_a_file_is_read(server, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("pull (p.*)")
    assert CliRunner().invoke(main, ["query", name]).exit_code == 0
    assert server.asked[0][2]["query"] == "pull (p.*)"


def test_a_missing_parameter_names_the_flag(server):
    with pytest.raises(QueryError) as caught:
        compiler().compile(text := "pull (p.id) define entity p is from Park limit $n", {})
    server.reply = 400, {"detail": caught.value.detail}
    assert "with --param NAME=VALUE" in CliRunner().invoke(main, ["query", text]).stderr
