"""A service behind a real gRPC server on loopback."""

import asyncio
from contextlib import asynccontextmanager

from acoca.config import Config, LiveConfig
from acoca.rpc.client import connect
from acoca.rpc.security import OPEN
from acoca.rpc.server import serving


def live_config(**sections):
    return LiveConfig(Config.model_validate({"providers": {}, **sections}))


async def always_ready():
    return None


def served(
    role, service, port=0, config=None, readiness=always_ready, drain_s=0, security=OPEN, host="127.0.0.1"
):
    """Gives the port."""
    return serving(role, service, f"{host}:{port}", config or live_config(), readiness, drain_s, security)


@asynccontextmanager
async def remote(role, service, config=None):
    """Gives an object whose methods call `service` over gRPC."""
    config = config or live_config()
    async with (
        served(role, service, config=config) as port,
        connect(role, f"127.0.0.1:{port}", config) as peer,
    ):
        yield peer.service


async def eventually(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)
