"""Three cache sites in a row, north - hub - south, each a real Valkey that a test may kill or freeze."""

import asyncio
import inspect
import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from redis import Redis, exceptions

from acoca.config.sites import Sites
from acoca.memory import layout
from acoca.memory.embedded import _find_binary
from tests.support.platform import wait_until

NAMES = ("north", "hub", "south")


def written_sites(urls, capacity=1_000):
    return {
        "servers": {name: {"url": url, "capacity": capacity} for name, url in urls.items()},
        "links": [{"between": [end, "hub"], "capacity": 100_000} for end in ("north", "south")],
    }


def sites_at(urls):
    return Sites.model_validate(written_sites(urls))


class Server:
    """Unlike the embedded one, it stays dead until it is started again."""

    def __init__(self, socket):
        self._socket = socket
        self.url = f"unix://{socket}"
        self.start()

    def start(self):
        self._process = subprocess.Popen(
            [_find_binary(), "--port", "0", "--unixsocket", self._socket, "--save", ""],
            stdout=subprocess.DEVNULL,
            cwd=self._socket.parent,
            env=os.environ | {"LC_ALL": "C"},
        )
        wait_until(self._answers, "Valkey to start")

    def _answers(self):
        try:
            return self.call("PING")
        except exceptions.ConnectionError:
            return False

    def call(self, *words):
        with Redis.from_url(self.url) as client:
            return client.execute_command(*words)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def held(self):
        """Each source in the server itself, with its entities."""
        with Redis.from_url(self.url) as client:
            encoded = [client.hget(key, "head") for key in client.keys(layout.HEADS)]
        return {head.snapshot.source: head.rows for head in map(layout.decode_head, filter(None, encoded))}


@contextmanager
def three_servers():
    with tempfile.TemporaryDirectory(prefix="acoca-") as folder:
        servers = {}
        try:
            for name in NAMES:
                servers[name] = Server(Path(folder, name))
            yield servers
        finally:
            for server in servers.values():
                server.kill()


def urls_of(servers):
    return {name: server.url for name, server in servers.items()}


def whereabouts(servers, source):
    return [name for name, server in servers.items() if source in server.held()]


async def until(condition):
    """`condition` may be async."""
    async with asyncio.timeout(30):
        while not (await holds if inspect.isawaitable(holds := condition()) else holds):
            await asyncio.sleep(0.02)
