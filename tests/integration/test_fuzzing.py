import asyncio
import json
import socket
from contextlib import AsyncExitStack

import httpx
import pytest

from acoca.registry.file import config_file
from acoca.runtime.config_file import parse_config
from acoca.runtime.http_server import serving_http
from acoca.runtime.listener import address_of
from acoca.runtime.process_context import ProcessContext
from acoca.runtime.reloading import LiveFile
from acoca.runtime.roles import ROLES, build_roles
from tests.support.fuzzing import fuzz
from tests.support.platform import Platform
from tests.support.providers import listing


def is_safe_and_finite(path):
    """A generated provider would have the platform call a generated URL, and an event stream never ends."""
    return not (path.startswith("/v1/providers") or path.endswith("/events"))


@pytest.mark.slow
def test_generated_requests_meet_no_fault_and_no_undocumented_reply(feeds, tmp_path):
    feeds.routes["parks"] = {"rows": [{"id": "north", "free": 42}]}
    config = {
        "admin_key": "admin-key",
        "providers": {"parks": listing({"free": "1h"}, url=f"{feeds.url}/parks", type="CarPark")},
    }
    with Platform(config, tmp_path) as platform:
        document = platform.request("GET", "/openapi.json").json()
        fuzz(platform.url, document, is_safe_and_finite, "admin-key", tmp_path)
        assert platform.is_ready() and "Traceback" not in platform.log


@pytest.mark.slow
async def test_generated_providers_meet_no_fault(tmp_path):
    """The gateway stands alone here, with no resolver, so nothing can call what is registered."""
    text = json.dumps(
        {"admin_key": "admin-key", "providers": {"p": listing({"free": 1}, url="http://127.0.0.1/")}}
    )
    file = LiveFile(config_file(parse_config(text, "acoca.json", {}), text))
    async with AsyncExitStack() as stack:
        process = ProcessContext("gateway", file, tmp_path, stack)
        services = await build_roles(process, ["gateway"], remote=dict.fromkeys(ROLES["gateway"].calls))
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        url = f"http://{address_of(listener)}"
        await stack.enter_async_context(serving_http(services["gateway"], listener, process.config))
        async with httpx.AsyncClient(trust_env=False, verify=False) as http:
            document = (await http.get(f"{url}/openapi.json")).json()
        await asyncio.to_thread(
            fuzz, url, document, lambda path: path.startswith("/v1/providers"), "admin-key", tmp_path
        )
