import json
import os
import subprocess
import threading
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from statistics import mean, stdev

import pytest

from acoca.config import Config
from acoca.config.loader.document import parse_document
from acoca.demo.files import config_text
from acoca.demo.mix import QUERIES, CityRequest
from loadtests import answers
from loadtests.shapes import schedule
from loadtests.tally import Tally
from tests.support.tools import program

CITY = parse_document(config_text(), Config, name="city.yaml", environment={})
PARK = {"id": "carpark1", "address": "12 North Street", "availability": 3, "price": 4.5}
META = {"status": "fresh", "cache": "hit", "freshness": 0.9, "valid": True, "sla": "premium", "elapsed": 0.1}


def fault(results=None, query="parking", **meta):
    request = CityRequest(next(each for each in QUERIES if each.name == query), "premium")
    answer = {"results": results or {"park": [PARK]}, "meta": META | {"warnings": []} | meta}
    return answers.fault_in(answer, request, CITY)


def test_every_query_of_the_mix_has_its_expectation():
    assert set(answers.EXPECTED) == {query.name for query in QUERIES}


def test_right_answers_pass():
    assert fault() is None
    assert fault({"park": []}) is None
    assert fault(elapsed=0.6, valid=False) is None
    assert fault(status="stale", freshness=0.5, valid=False, warnings=[{}]) is None
    assert fault({"car": []}, "car", status="partial", valid=False, warnings=[{}]) is None


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"freshness": 0.899}, "called fresh"),
        ({"status": "stale", "freshness": 0.95}, "called stale"),
        ({"status": "partial", "valid": False}, "no warning"),
        ({"elapsed": 0.6}, "valid disagrees"),
        ({"valid": False}, "valid disagrees"),
        ({"sla": "basic"}, "another SLA"),
        ({"freshness": None}, "not shaped"),
        ({"results": {"car": []}}, "aliases"),
        ({"results": {"park": [PARK, PARK]}}, "repeated"),
        ({"results": {"park": [PARK | {"availability": 0}]}}, "availability"),
        ({"results": {"park": [PARK | {"price": None}]}}, "price"),
        ({"results": {"park": [PARK | {"address": "7 Ring Road"}]}}, "configured"),
        ({"results": {"park": [PARK | {"slots": 120}]}}, "attributes"),
        ({"results": {"car": []}, "query": "car"}, "missing"),
        ({"results": {"car": [{"id": "car2"}]}, "query": "car"}, "not asked for"),
    ],
)
def test_wrong_answers_are_named(change, named):
    assert named in fault(**change)


@pytest.mark.parametrize(
    ("shape", "shares"),
    [("steady", [1] * 5), ("ramp", [0.1, 0.3, 0.5, 0.7, 0.9]), ("spike", [0.1, 0.1, 1, 0.1, 0.1])],
)
def test_each_fifth_of_a_run_gets_its_share_of_the_rate(shape, shares):
    fifths = [int(at_s // 20) for at_s, _ in schedule(shape, 100, 100, seed=1)]
    assert [fifths.count(fifth) / 2000 for fifth in range(5)] == pytest.approx(shares, abs=0.06)


def test_arrivals_are_poisson_and_follow_the_seed():
    run = list(schedule("steady", 100, 50, seed=1))
    gaps_s = [later[0] - earlier[0] for earlier, later in pairwise(run)]
    assert stdev(gaps_s) / mean(gaps_s) == pytest.approx(1, abs=0.05)
    assert run == list(schedule("steady", 100, 50, seed=1)) != list(schedule("steady", 100, 50, seed=2))


def test_the_ledger_must_match_to_the_millionth_unless_replies_were_lost():
    tally = Tally()
    tally.bill(CITY.slas["premium"], valid=True)
    tally.bill(CITY.slas["safety"], valid=False)
    ledger = {"queries": 2, "valid": 1, "earnings": Decimal("1.5"), "penalties": 4}
    assert tally.disagreements(ledger) == []
    assert tally.disagreements(ledger | {"earnings": Decimal("1.500001")})
    assert tally.disagreements(ledger | {"queries": 3})
    tally.unanswered = 1
    assert [bool(tally.disagreements({"queries": count})) for count in (1, 2, 3, 4)] == [1, 0, 0, 1]


class Wrong(BaseHTTPRequestHandler):
    """Answers nothing that was asked, and bills each query twice."""

    def do_POST(self):
        sla = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["sla"]
        self.server.billed += [sla, sla]
        self.reply({"results": {}, "meta": META | {"sla": sla, "freshness": 0}})

    def do_GET(self):
        self.reply({"queries": len(self.server.billed), "valid": 0, "earnings": 0, "penalties": 0})

    def reply(self, document):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())


@pytest.mark.slow
def test_locust_fails_on_a_wrong_answer_and_on_a_wrong_bill():
    command = [program("locust"), "-f", answers.__file__.replace("answers.py", "locustfile.py"), "--headless"]
    with ThreadingHTTPServer(("127.0.0.1", 0), Wrong) as server:
        server.billed = []
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        options = ["--host", f"http://127.0.0.1:{server.server_port}", "--rate", "20", "--duration", "0.3"]
        try:
            run = subprocess.run(
                [*command, *options], capture_output=True, text=True, env={"PATH": os.defpath}
            )
        finally:
            server.shutdown()
    assert run.returncode == 1
    assert "wrong answer: called fresh, but under the SLA's freshness" in run.stderr
    assert f"FAILED: queries: the ledger has {len(server.billed)}, " in run.stdout
