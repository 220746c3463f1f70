"""A web server's access log, in the common or combined format of nginx and Apache."""

from __future__ import annotations

import io
import re
from functools import lru_cache
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

from acoca.domain.errors import ConfigError
from acoca.sim.load import MAX_QUERIES
from acoca.sim.trace_times import parse_time_s

_SAMPLED_LINES = 50
_LINE = re.compile(
    r"(?P<client>[^\"]{1,1000}?)\s\[(?P<time>\d[^\]]{9,40})\]\s+"
    r'"(?P<method>[A-Z-]+) (?P<target>(?:[^\s"\\]|\\.)+)(?: HTTP/[\d.]+)?"\s+(?P<status>[1-5]\d\d)(?:\s|$)'
)
_VIRTUAL_HOST = re.compile(r"[\w.-]+:\d+")


class LoggedRequest(NamedTuple):
    """`url` begins with the virtual host, if that is logged. `user` is that of basic authentication."""

    at_s: float
    method: str
    url: str
    user: str
    status: int


class ServerLog(NamedTuple):
    """`requests` are in order of time. `out_of_order` counts lines dated before the line above."""

    requests: list[LoggedRequest]
    out_of_order: int
    malformed: int
    first_malformed_line: int | None


def is_access_log(text: str) -> bool:
    lines = (line for line in io.StringIO(text[: 2**20]) if line.strip())
    return any(map(_LINE.match, islice(lines, _SAMPLED_LINES)))


def read_access_log(text: str, name: str) -> ServerLog:
    """A line that is no request, such as a port scan leaves, is counted and left out."""
    requests: list[LoggedRequest] = []
    out_of_order, malformed, first_malformed_line = 0, 0, None
    for number, line in enumerate(text.split("\n"), 1):
        if request := _request(line):
            out_of_order += bool(requests) and request.at_s < requests[-1].at_s
            requests.append(request)
        elif line.strip():
            malformed += 1
            first_malformed_line = first_malformed_line or number
        if len(requests) > MAX_QUERIES:
            raise ConfigError(f"{name}:{number}: a log may have {MAX_QUERIES:,} requests; cut it here.")
    if not requests:
        raise ConfigError(f"{name}: no line has a time such as [04/Oct/2016:07:59:42 +0000].")
    requests.sort(key=attrgetter("at_s"))  # stable, so a write keeps its place within its second
    return ServerLog(requests, out_of_order, malformed, first_malformed_line)


def _request(line: str) -> LoggedRequest | None:
    if not (found := _LINE.match(line)) or (at_s := _time_s(found["time"])) is None:
        return None
    client = found["client"].split() or ["-"]
    host = client[0] if len(client) > 3 and _VIRTUAL_HOST.fullmatch(client[0]) else ""
    return LoggedRequest(at_s, found["method"], host + found["target"], client[-1], int(found["status"]))


@lru_cache(maxsize=1_024)
def _time_s(written: str) -> float | None:
    try:
        return parse_time_s(written)
    except ValueError:
        return None
