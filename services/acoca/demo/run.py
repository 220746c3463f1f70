"""The runner of `acoca demo`: the servers that it starts and the text that it prints."""

from __future__ import annotations

import asyncio
import json
import random
import secrets
import shlex
import time
from collections.abc import Mapping
from contextlib import AsyncExitStack
from decimal import Decimal
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import aiohttp
import click

from acoca.demo.files import SENSOR_KEY_VARIABLE, URL_VARIABLE, demo_config_text
from acoca.demo.mix import DEMO_QUERIES, arrivals
from acoca.demo.scenes.apis import SceneApis
from acoca.demo.scenes.clients import Scenes
from acoca.demo.sensors import AirMonitors
from acoca.demo.server import running_city
from acoca.demo.traffic import MAX_IN_FLIGHT, CityTraffic
from acoca.registry.file import config_file
from acoca.runtime.config_file import parse_config
from acoca.runtime.platform import running_platform
from acoca.runtime.reloading import LiveFile

_HOST = "127.0.0.1"
_FIRST_QUERY = "pull (park.*) define entity park is from CarPark where park.availability > 0"
_FIRST_SUMMARY_S = 61  # after the scenes' table
_LATER_SUMMARIES_S = 30
_TIMEOUT_S = 30
_KEY_BYTES = 16


async def run_demo(
    stop: asyncio.Event, *, port: int, rate_per_s: float, seed: int, data_dir: Path | None
) -> None:
    """Run until `stop` is set. Then the traffic ends, the platform drains, and the city closes last."""
    async with AsyncExitStack() as stack:
        data_dir = data_dir or Path(stack.enter_context(TemporaryDirectory(prefix="acoca-demo-")))
        apis, text = SceneApis(seed, time.time), demo_config_text()
        city_url = await stack.enter_async_context(
            running_city(seed, time.time, host=_HOST, port=0, more=apis.routes())
        )
        sensor_key = secrets.token_urlsafe(_KEY_BYTES)
        config = parse_config(text, "city.yaml", {URL_VARIABLE: city_url, SENSOR_KEY_VARIABLE: sensor_key})
        file = LiveFile(config_file(config, text))
        key = secrets.token_urlsafe(_KEY_BYTES)
        url = await stack.enter_async_context(
            running_platform(file, host=_HOST, port=port, data_dir=data_dir, write_key=key)
        )
        session = await stack.enter_async_context(
            aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=2 * MAX_IN_FLIGHT),  # room for the scenes and the ledger
                timeout=aiohttp.ClientTimeout(total=_TIMEOUT_S),
            )
        )
        monitors = AirMonitors(session, url, sensor_key, seed, time.time)
        await monitors.report()
        click.echo(_welcome(url, city_url, key, rate_per_s))

        traffic = CityTraffic(session, url)
        tasks = [
            asyncio.create_task(_report(session, url, traffic)),
            asyncio.create_task(monitors.keep_reporting()),
            asyncio.create_task(stop.wait()),
        ]
        if rate_per_s:
            background = arrivals(rate_per_s, random.Random(seed), DEMO_QUERIES)
            tasks.append(asyncio.create_task(traffic.send(background)))
            tasks.append(asyncio.create_task(Scenes(session, url, apis, seed).run(click.echo)))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


def _welcome(url: str, city_url: str, key: str, rate_per_s: float) -> str:
    curl = ["curl", "-s", f"{url}/v1/query", "-H", "Content-Type: text/plain", "-d", _FIRST_QUERY]
    return (
        f"Console:   {url}/\n"
        f"Providers: {city_url}/\n"
        f"Admin key: {key}  (only to add a provider or purge, in the console)\n"
        f"Traffic:   {rate_per_s:g} queries a second\n\n"
        f"Try this in another terminal. Ctrl-C here stops everything.\n\n"
        f"  {shlex.join(curl)}\n"
    )


async def _report(session: aiohttp.ClientSession, url: str, traffic: CityTraffic) -> None:
    """Print the bill now and then, if it has changed."""
    printed = ""
    await asyncio.sleep(_FIRST_SUMMARY_S)
    while True:
        try:
            async with session.get(f"{url}/v1/ledger", raise_for_status=True) as response:
                ledger = await response.json(loads=partial(json.loads, parse_float=Decimal))
            line = summary(ledger, failed=traffic.failed, skipped=traffic.skipped)
        except (aiohttp.ClientError, TimeoutError) as error:
            line = f"The ledger could not be read: {str(error) or 'timed out'}"
        if line != printed:
            click.echo(f"{time.strftime('%H:%M:%S')}  {line}")
            printed = line
        await asyncio.sleep(_LATER_SUMMARIES_S)


def summary(ledger: Mapping[str, Any], *, failed: int, skipped: int) -> str:
    costs = Decimal(ledger["retrieval_cost"]) + Decimal(ledger["cache_cost"])
    line = (
        f"{ledger['queries']} queries, {ledger['valid']} valid, {ledger['retrievals']} retrievals: "
        f"earned {Decimal(ledger['earnings']):.2f}, penalties {Decimal(ledger['penalties']):.2f}, "
        f"costs {costs:.2f}, return {Decimal(ledger['return']):+.2f}"
    )
    return f"{line} ({failed} failed, {skipped} not sent)" if failed or skipped else line
