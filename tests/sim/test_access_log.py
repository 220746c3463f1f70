"""`acoca simulate --trace` on a web server's access log."""

import gzip
import json

import pytest
from click.testing import CliRunner

from acoca.cli.main import main
from acoca.domain.quantities import Rate
from acoca.sim.access_log import LoggedRequest, is_access_log, read_access_log
from acoca.sim.log_replay import replay

START = 1_475_564_400  # 07:00 UTC on 4 October 2016


def line(second, request="GET /a", status=200, user="-"):
    time = f"04/Oct/2016:07:{second // 60:02}:{second % 60:02} +0000"
    return f'10.0.0.1 - {user} [{time}] "{request} HTTP/1.1" {status} 12 "-" "curl/8.5"\n'


def replayed(*lines, max_age_s=60, limits=()):
    result = replay(read_access_log("".join(lines), "log").requests, max_age_s, limits)
    return result.calls, result.saved, result.stale, result.refused


@pytest.fixture
def simulate(tmp_path):
    def run(data, *flags):
        (tmp_path / "log").write_bytes(data)
        return CliRunner().invoke(main, ["simulate", "--trace", str(tmp_path / "log"), *flags])

    return run


POLLING = "".join(line(second) for second in range(0, 600, 10)).encode()


@pytest.mark.parametrize(
    ("written", "url", "user"),
    [
        ('::1 - ann [04/Oct/2016:09:00:00 +0200] "GET /a?b=1 HTTP/1.0" 200 -', "/a?b=1", "ann"),
        (r'h - - [04/Oct/2016:07:00:00 +0000] "GET /\"a HTTP/2.0" 200 5 "-" "x [y] \"z\"" 0.3', r"/\"a", "-"),
        (
            'api.example:443 h - - [04/Oct/2016:07:00:00 +0000] "GET /a HTTP/1.1" 200 5',
            "api.example:443/a",
            "-",
        ),
        ('10.0.0.1, 10.0.0.2 - - [2016-10-04T07:00:00+00:00] "GET /a HTTP/1.1" 200 5', "/a", "-"),
    ],
)
def test_the_formats(written, url, user):
    assert is_access_log(written)
    assert read_access_log(written, "log").requests == [LoggedRequest(START, "GET", url, user, 200)]


def test_malformed_and_out_of_order_lines_are_counted():
    scan = '10.0.0.9 - - [04/Oct/2016:07:00:03 +0000] "\\x16\\x03\\x01" 400 0\n'
    log = read_access_log(
        line(5) + scan + "\n" + line(2) + line(6).replace("Oct", "Okt") + line(9)[:40], "log"
    )
    assert [request.at_s - START for request in log.requests] == [2, 5]
    assert (log.out_of_order, log.malformed, log.first_malformed_line) == (1, 3, 2)


def test_a_write_is_a_call_and_ends_the_cached_reply():
    assert replayed(line(0), line(1), line(2, "PUT /a"), line(2, "PUT /a"), line(2)) == (4, 1, 0, 0)
    assert replayed(line(0), line(1, "PUT /a", 403), line(2, "PUT /b"), line(3)) == (3, 1, 0, 0)
    assert replayed(line(0), line(1, "PUT /a", 502), line(2)) == (3, 0, 0, 0)


def test_errors_and_other_users_replies_are_not_reused():
    assert replayed(line(0, status=500), line(1, status=404), line(2), line(3, status=401)) == (4, 0, 0, 0)
    assert replayed(line(0, user="ann"), line(1, user="bob"), line(2), line(3, user="ann")) == (3, 1, 0, 0)


def test_what_a_quota_turns_away_is_no_saving():
    lines = line(0), line(30), line(60), line(61, "GET /b"), line(100)
    assert replayed(*lines, limits=[Rate(1, 100)]) == (2, 1, 1, 1)


@pytest.mark.parametrize(
    "data",
    [POLLING, gzip.compress(POLLING), POLLING.replace(b"curl", b"\xe9"), POLLING.decode().encode("utf-16")],
    ids=["plain", "gzip", "stray bytes", "utf-16"],
)
def test_it_says_the_saving_and_the_command_that_makes_it(simulate, data):
    output = simulate(data, "--max-age", "1m", "--cost", "0.0015").output
    assert "--max-age 1m saves 50 of 60 calls (83%), and 0.075 of the 0.09 that they cost.\n" in output
    assert "acoca proxy URL --max-age 1m --cost 0.0015\n" in output


def test_without_flags_it_compares_ages_and_makes_up_no_price(simulate):
    results = json.loads(simulate(POLLING, "--json").output)["results"]
    assert [(each["calls"], each["money_saved"]) for each in results] == [(n, None) for n in (60, 10, 1, 1)]


def test_a_budget_is_a_quota(simulate):
    output = simulate(POLLING, "--max-age", "1m", "--cost", "2", "--budget", "5/1d").output
    assert "The quota runs out: 48 answered stale, 0 refused." in output


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        (gzip.compress(POLLING)[:-20], [], "damaged or cut off"),
        (POLLING, ["--max-age", "soon"], "--max-age: 'soon' is not a duration"),
        (POLLING, ["--lifetime", "1m"], "--lifetime does not apply to an access log"),
        (POLLING, ["--budget", "5/1d"], "give --cost too"),
        (b"time,key\n1,a\n", ["--max-age", "1m"], "--max-age applies only to an access log"),
    ],
    ids=["gzip", "duration", "flag", "budget", "csv"],
)
def test_bad_input_is_named(simulate, data, flags, message):
    result = simulate(data, *flags)
    assert (result.exit_code, message in result.output) == (2, True), result.output
