"""Starts what a benchmark needs, on loopback, and loads it with wrk."""

import json
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tests.support.platform import Platform, wait_until

KEY = "bench"
SLAS = {"any": {"freshness": 0.5, "deadline": "1s", "price": 1, "penalty": 1}}

_SCRIPT = """
local headers = {["Content-Type"] = "text/plain", ["Authorization"] = "Bearer %s"}
local n = %d
request = function()
  n = n + 1
  return wrk.format("POST", "%s", headers, %s)
end
done = function(summary, latency)
  local e = summary.errors
  io.write(string.format('{"count": %%d, "seconds": %%f, "errors": %%d, '
    .. '"p50_ms": %%f, "p99_ms": %%f, "max_ms": %%f}\\n',
    summary.requests, summary.duration / 1e6, e.connect + e.read + e.write + e.status + e.timeout,
    latency:percentile(50) / 1e3, latency:percentile(99) / 1e3, latency.max / 1e3))
end
"""


@dataclass(frozen=True)
class Run:
    count: int
    seconds: float
    errors: int
    p50_ms: float
    p99_ms: float
    max_ms: float

    @property
    def per_s(self) -> float:
        return self.count / self.seconds


def wrk(
    url: str,
    body: str,
    *,
    seconds: int,
    connections: int = 32,
    first: int = 0,
    path: str = "/v1/query",
    key: str = KEY,
) -> Run:
    """`body` is a Lua expression of `n`, which counts the requests from `first`."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(_SCRIPT % (key, first, path, body))
        script.flush()
        command = [
            "wrk",
            "-t1",
            f"-c{connections}",
            f"-d{seconds}s",
            "--timeout",
            "10s",
            "-s",
            script.name,
            url,
        ]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    run = Run(**json.loads(re.findall(r"^{.*}$", output, re.MULTILINE)[-1]))
    if run.errors:
        sys.exit(f"{run.errors} of {run.count} requests failed")
    return run


def as_json(text: str) -> str:
    """The Lua expression for a JSON body around the Lua expression `text`."""
    return f"""'{{"query": "' .. {text} .. '"}}'"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def peer(app: str) -> Iterator[str]:
    port = free_port()
    options = ["--port", str(port), "--lifespan", "off", "--no-access-log", "--log-level", "warning"]
    with subprocess.Popen(
        [sys.executable, "-m", "uvicorn", f"loadtests.bench.peers:{app}", *options]
    ) as process:
        try:
            wait_until(lambda: listens(port), f"the {app} app")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def platform(providers: dict[str, Any], flags: Sequence[str] = (), **sections: Any) -> Iterator[Platform]:
    consumers = {"bench": {"key": KEY, "slas": list(SLAS)}}
    config = {"admin_key": "admin", "slas": SLAS, "consumers": consumers, "providers": providers, **sections}
    with tempfile.TemporaryDirectory() as folder, Platform(config, Path(folder), flags=flags) as running:
        yield running


def listing(kind: str, url: str, **attributes: dict[str, Any]) -> dict[str, Any]:
    return {"type": kind, "url": url, "items": "rows", "id": "id", "cost": 0.1, "attributes": attributes}
