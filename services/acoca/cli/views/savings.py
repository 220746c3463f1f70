"""Terminal output of `acoca proxy`: where it listens, and a line that says what it has saved."""

from __future__ import annotations

import asyncio
import logging
import os
import shutil
import sys
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import aiohttp
import click
from prometheus_client.parser import text_string_to_metric_families

from acoca.config import Config
from acoca.config.proxy import Proxy
from acoca.domain.money import Micros, to_decimal
from acoca.gateway.proxy.mount import PLATFORM_PREFIX
from acoca.runtime.lifecycle import cancel

_ON_A_TERMINAL_S = 1.0
_OTHERWISE_S = 60.0
_TIMEOUT_S = 2.0
_ERASE_LINE = "\r\x1b[K"
_REJECTIONS = "acoca_proxy_rejections_total"
_TIMELY = "acoca_queries_made_timely_total"
_SERIES = ("acoca_queries_total", "acoca_queries_refused_total", _REJECTIONS, _TIMELY)


class ProxySavings(NamedTuple):
    """Since the start. `answered` are the requests that got the API's reply, other than a server error."""

    requests: int
    answered: int
    calls: int
    calls_left: int | None
    budget_left: Decimal | None
    made_timely: int = 0

    def line(self, cost_micros: Micros) -> str:
        """Refreshes ahead and failed calls count against the saving, which can therefore be negative."""
        saved = self.answered - self.calls
        parts = [_counted(self.requests, "request"), f"{_counted(saved, 'call')} saved"]
        if self.requests and saved > 0:
            parts[-1] += f" ({100 * saved // self.requests}%)"
        if cost_micros:
            parts.append(f"money saved {to_decimal(saved * cost_micros):,f}")
        if self.made_timely:
            parts.append(f"{_counted(self.made_timely, 'answer')} made timely")
        if self.calls_left is not None:
            parts.append(f"quota left {self.calls_left:,}")
        if self.budget_left is not None:
            parts.append(f"budget left {self.budget_left.normalize():,f}")
        return ", ".join(parts)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def welcome(address: str, proxy: Proxy, data_dir: Path) -> str:
    """It leaves out the API's URL, which may hold a key."""
    lines = [
        f"acoca proxy is ready at {address}",
        f"Console: {address}{PLATFORM_PREFIX}/",
        f"Records: {click.format_filename(data_dir)}",
    ]
    if proxy.max_age_s is None:
        lines.append("Without --max-age, only what the API's own headers allow is cached.")
    return "\n".join(lines)


@asynccontextmanager
async def savings_line(address: str, config: Config, name: str) -> AsyncIterator[None]:
    """Redrawn in place on a terminal. Elsewhere it is printed each minute that it changes, and at the end."""
    is_live = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    local = address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
    headers = {"Authorization": f"Bearer {config.admin_key}"} if config.admin_key else {}
    timeout, shown = aiohttp.ClientTimeout(total=_TIMEOUT_S), ""

    async def show() -> None:
        nonlocal shown
        with suppress(aiohttp.ClientError, TimeoutError):  # the last figures stand until the next reading
            line = (await _read(session, local + PLATFORM_PREFIX)).line(config.proxies[name].cost_micros)
            if is_live:
                click.echo(_ERASE_LINE + line[: shutil.get_terminal_size().columns - 1], nl=False)
            elif line != shown:
                click.echo(line)
            shown = line

    async def keep_showing() -> None:
        while True:
            await asyncio.sleep(_ON_A_TERMINAL_S if is_live else _OTHERWISE_S)
            await show()

    def make_way(_: logging.LogRecord) -> bool:
        click.echo(_ERASE_LINE, nl=False)
        return True

    for handler in logging.getLogger().handlers if is_live else ():
        handler.addFilter(make_way)
    async with aiohttp.ClientSession(headers=headers, timeout=timeout, raise_for_status=True) as session:
        showing = asyncio.create_task(keep_showing())
        try:
            yield
        finally:
            await cancel(showing)
        await show()
        if is_live:
            click.echo()


async def _read(session: aiohttp.ClientSession, platform: str) -> ProxySavings:
    async with session.get(f"{platform}/metrics") as response:
        lines = [line for line in (await response.text()).splitlines() if line.startswith(_SERIES)]
    counts: Counter[str] = Counter()
    for family in text_string_to_metric_families("\n".join(lines)):
        for sample in family.samples:
            counts[sample.labels.get("status", sample.name)] += int(sample.value)
    async with session.get(f"{platform}/v1/health/providers") as response:
        (api,) = (await response.json())["providers"]
    made_timely = counts.pop(_TIMELY, 0)
    return ProxySavings(
        requests=counts.total(),
        answered=counts["fresh"] + counts["stale"] + counts[_REJECTIONS],
        calls=api["requests"],
        calls_left=api["requests_left"],
        budget_left=None if api["budget_left"] is None else Decimal(str(api["budget_left"])),
        made_timely=made_timely,
    )
