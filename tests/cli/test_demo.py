"""The city's commands as a user runs them: real processes, real HTTP."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import psutil
import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.client import Client
from acoca.demo.files import config_text
from acoca.demo.mix import QUERIES
from acoca.demo.run import summary
from acoca.gateway.example_queries import examples

ACOCA = [sys.executable, "-c", "from acoca.cli.main import main; main()"]
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def started(*arguments, **environment):
    environment = os.environ | {"PYTHONUNBUFFERED": ""} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*ACOCA, *arguments], text=True, env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def read_until(process, text):
    printed = ""
    while text not in printed:
        line = process.stdout.readline()
        assert line, process.stderr.read()
        printed += line
    return printed


def fetch(url, data=None, headers=()):
    with HTTP.open(urllib.request.Request(url, data, dict(headers))) as response:
        return json.load(response)


def test_the_demo_answers_its_curl_line_every_example_and_its_own_traffic_then_leaves_nothing(tmp_path):
    with started("demo", "--port", "0", "--rate", "20", TMPDIR=str(tmp_path)) as demo:
        welcome = read_until(demo, "curl ")
        url, city_url = re.findall(r"(http://\S+)/$", welcome, re.MULTILINE)
        _, _, curl_url, _, header, _, text = shlex.split(welcome.splitlines()[-1])

        queries = {example.name: (example.text, {}) for example in examples()}
        queries |= {f"mix {index}": (query.text, query.params) for index, query in enumerate(QUERIES)}
        for kind in ("Car", "Bike", "Weather", "Junction", "Building", "Park", "Charger", "Air"):
            queries[kind] = f"pull (x.*) define entity x is from {kind}", {}
        permits = "pull (x.*) define entity x is from Permit where x.registration in ('CAR-101', 'CAR-103')"
        queries["Permit"] = permits, {}
        with Client(url) as client, ThreadPoolExecutor(len(queries)) as pool:
            asking = {
                name: pool.submit(client.query, query, params=params)
                for name, (query, params) in queries.items()
            }
            pasted = fetch(curl_url, text.encode(), [header.split(": ")])
        answers = {name: future.result().raw for name, future in asking.items()} | {"curl": pasted}

        for name, answer in answers.items():
            assert (name, answer["meta"]["status"], answer["meta"]["warnings"]) == (name, "fresh", [])
            rows = [row for rows in answer["results"].values() if type(rows) is list for row in rows]
            assert all(None not in row.values() for row in rows), name
        assert [row["id"] for row in answers["Permit"]["results"]["x"]] == ["CAR-101"]
        assert len(answers["Charger"]["results"]["x"]) == 6
        assert len(answers["q8-quietest-turn"]["results"]["towards"]) == 1
        assert [row["id"] for row in answers["sensor-air-at-junction"]["results"]["air"]] == ["air2"]
        assert 0 < answers["q5-jogging"]["results"]["jogging"] <= 1
        assert 0 not in fetch(f"{city_url}/calls").values()

        table = CliRunner().invoke(main, ["query", "--url", url, queries["Park"][0]])
        assert "City Gardens" in table.stdout
        while (ledger := fetch(f"{url}/v1/ledger"))["queries"] <= len(answers) + 1:
            pass  # until the background traffic shows on the bill
        assert summary(ledger, failed=0, skipped=0).startswith(f"{ledger['queries']} queries, ")

        key, purge = re.search(r"Admin key: (\S+)", welcome)[1], "/v1/cache?provider=weather"
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
            sent = [{}, {"Authorization": "Bearer another"}, {"Authorization": f"Bearer {key}"}]
            assert [http.delete(purge, headers=headers).status_code for headers in sent] == [403, 403, 204]
            assert [http.get("/v1/cache", headers=headers).status_code for headers in sent] == [200] * 3

        children = psutil.Process(demo.pid).children(recursive=True)
        demo.send_signal(signal.SIGINT)
        logged = demo.communicate()[1].splitlines()
        # A slow machine is reported as such, and lasts into the outage that the demo stages.
        unexpected = [line for line in logged if not re.search("provider air is|loop was held up", line)]
        assert (unexpected, demo.returncode) == ([], 0)
    assert psutil.wait_procs(children, timeout=10)[1] == []
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_demo_says_in_one_line_that_its_port_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        with started("demo", "--port", port) as demo:
            printed, complaint = demo.communicate()
    assert (demo.returncode, printed, complaint.count("\n")) == (2, "", 1)
    assert port in complaint


def test_the_demo_refuses_a_rate_that_is_not_a_number():
    result = CliRunner().invoke(main, ["demo", "--port", "0", "--rate", "nan"])
    assert result.exit_code == 2
    assert "from 0 to 1000" in result.stderr


def test_the_summary_adds_up_the_costs_and_mentions_lost_traffic():
    ledger = {"queries": 9, "valid": 5, "retrievals": 3, "earnings": 6, "penalties": 8.5}
    ledger |= {"retrieval_cost": 1.25, "cache_cost": 0.5, "return": -4.25}
    assert summary(ledger, failed=2, skipped=0) == (
        "9 queries, 5 valid, 3 retrievals: earned 6.00, penalties 8.50, costs 1.75, return -4.25 "
        "(2 failed, 0 not sent)"
    )


def test_the_providers_run_alone_until_terminated():
    with started("providers", "--port", "0") as providers:
        url = re.search(r"http://\S+/", read_until(providers, "http://"))[0]
        assert fetch(f"{url}healthz") == {"status": "ok"}
        providers.terminate()
        assert (providers.communicate()[1], providers.returncode) == ("", 0)


def test_print_config_prints_the_file():
    assert CliRunner().invoke(main, ["providers", "--print-config"]).stdout == config_text()
