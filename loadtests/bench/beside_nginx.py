"""The proxy beside nginx: the same requests at the same times, with the same age limit."""

import asyncio
import random
import shutil
import subprocess
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp

from loadtests.bench.stage import free_port, listens
from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform, wait_until
from tests.support.proxy_command import proxy_command

DURATION_S = 60
MAX_AGE_S = 5
ROUNDING_S = 1
"""nginx counts whole seconds, so no answer is called stale until it is this much past the limit."""
LATENCY_S = 0.4
DEADLINE_S = 0.2
COST = 0.001
PRICED_SLA = {"max_age": MAX_AGE_S, "deadline": DEADLINE_S, "price": 0.002, "penalty": 0.002}
QUOTA_PERIOD_S = 30

_NGINX = """
daemon off; master_process off; pid nginx.pid;
events {{}}
http {{
  access_log off;
  client_body_temp_path body; proxy_temp_path proxy;
  fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
  proxy_cache_path cache keys_zone=api:1m;
  server {{
    listen 127.0.0.1:{port};
    location / {{
      proxy_pass {api}/;
      proxy_cache api;
      proxy_cache_valid 200 {max_age_s}s;
      proxy_cache_lock on;
      proxy_cache_use_stale error timeout http_429 {updating};
      proxy_cache_background_update {background};
    }}
  }}
}}
"""


class Workload(NamedTuple):
    """`requests` are times and keys. `quota` is the calls that the API allows in `QUOTA_PERIOD_S`."""

    name: str
    requests: list[tuple[float, int]]
    quota: int | None = None


def _polling(rng: random.Random) -> Workload:
    """Twenty-four clients on timers, two to a URL."""
    requests = []
    for client in range(24):
        period_s = (2, 3, 4, 6)[client // 2 % 4]
        start_s = rng.uniform(0, period_s)
        requests += [(start_s + at_s, client // 2) for at_s in range(0, DURATION_S, period_s)]
    return Workload("polling", requests)


def _quota(rng: random.Random) -> Workload:
    """Eight requests a second at random, for 30 URLs of Zipf popularity."""
    keys = rng.choices(range(30), [1 / rank for rank in range(1, 31)], k=8 * DURATION_S)
    return Workload("quota", [(rng.uniform(0, DURATION_S), key) for key in keys], quota=50)


class _Api:
    """Charges for each reply, dates it, and past its quota says 429 for free."""

    def __init__(self, quota: int | None) -> None:
        self.paid = self.refused = 0
        self._quota = quota
        self._recent: deque[float] = deque()

    async def __call__(self, _: Any) -> Any:
        now = time.monotonic()
        while self._recent and self._recent[0] <= now - QUOTA_PERIOD_S:
            self._recent.popleft()
        if self._quota and len(self._recent) >= self._quota:
            self.refused += 1
            return Reply(429)
        self._recent.append(now)
        self.paid += 1
        await asyncio.sleep(LATENCY_S)
        return {"at": time.monotonic()}


@contextmanager
def _nginx(folder: Path, api: str, _: str | None, *, background: bool) -> Iterator[str]:
    port = free_port()
    options = {"updating": "updating" if background else "", "background": "on" if background else "off"}
    (folder / "nginx.conf").write_text(_NGINX.format(port=port, api=api, max_age_s=MAX_AGE_S, **options))
    with subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_until(lambda: listens(port), "nginx")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


@contextmanager
def _default(folder: Path, api: str, rate_limit: str | None) -> Iterator[str]:
    flags = ["--max-age", str(MAX_AGE_S), "--cost", str(COST)]
    with proxy_command(folder, api, *flags, *(["--rate-limit", rate_limit] if rate_limit else [])) as proxy:
        yield proxy.url


@contextmanager
def _priced(folder: Path, api: str, rate_limit: str | None) -> Iterator[str]:
    paced = {"rate_limit": rate_limit, "pace": True} if rate_limit else {}
    proxy = {"url": api, "max_age": MAX_AGE_S, "cost": COST, **paced}
    with Platform({"slas": {"priced": PRICED_SLA}, "proxies": {"api": proxy}}, folder) as platform:
        yield f"{platform.url}/proxy/api"


CACHES: dict[str, Callable[[Path, str, str | None], Any]] = {
    "nginx, background updates": partial(_nginx, background=True),
    "nginx, lock only": partial(_nginx, background=False),
    "acoca proxy": _default,
    "acoca, priced SLA": _priced,
}


async def _outcome(session: aiohttp.ClientSession, url: str, after_s: float) -> str:
    """The worst that is true of the answer."""
    await asyncio.sleep(after_s)
    asked_at = time.monotonic()
    async with session.get(url) as response:
        if response.status != 200:
            return "failed"
        if asked_at - (await response.json())["at"] > MAX_AGE_S + ROUNDING_S:
            return "stale"
    return "late" if time.monotonic() - asked_at > DEADLINE_S else "good"


async def _load(runs: list[tuple[Workload, str]]) -> list[Counter[str]]:
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0, force_close=True)) as session:
        loads = [
            asyncio.gather(*(_outcome(session, f"{url}/{key}", at_s) for at_s, key in workload.requests))
            for workload, url in runs
        ]
        return [Counter(outcomes) for outcomes in await asyncio.gather(*loads)]


def nginx(_: str) -> Iterator[str]:
    """Every cache and workload runs at once, each with an API of its own."""
    if not shutil.which("nginx"):
        yield "Beside nginx: not measured; apt-get install nginx-light, or brew install nginx."
        return
    rng, rows, runs = random.Random(1), [], []
    with ExitStack() as stack:
        feeds = stack.enter_context(feeds_in_thread())
        for workload in _polling(rng), _quota(rng):
            rate_limit = f"{workload.quota}/{QUOTA_PERIOD_S}s" if workload.quota else None
            for name, start in CACHES.items():
                route, folder = f"api{len(runs)}", Path(stack.enter_context(tempfile.TemporaryDirectory()))
                feeds.routes[route] = api = _Api(workload.quota)
                runs.append(
                    (workload, stack.enter_context(start(folder, f"{feeds.url}/{route}", rate_limit)))
                )
                rows.append((f"{workload.name}, {name}", api))
        for (name, api), counts in zip(rows, asyncio.run(_load(runs)), strict=True):
            answers = ", ".join(f"{counts[kind]} {kind}" for kind in ("good", "late", "stale", "failed"))
            yield f"{name}: {api.paid} paid calls, {api.refused} 429s from the API; {answers}"
