"""Real Valkey servers and sentinels on loopback, and an address that a test can move between them."""

import asyncio
import inspect
import subprocess
import tempfile
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

from redis import ConnectionError, Redis

from acoca.memory.embedded import _find_binary
from tests.support.platform import wait_until
from tests.support.ports import reserved_port


@contextmanager
def valkey(*lines, password=None, sentinel=False):
    """`lines` are those of its configuration file."""
    port = reserved_port()
    with tempfile.TemporaryDirectory() as folder:
        own = ["bind 127.0.0.1", f"port {port}", f"dir {folder}"]
        own += [] if sentinel else ['save ""', "repl-diskless-sync-delay 0"]
        own += [f"requirepass {password}"] if password else []
        file = Path(folder) / "valkey.conf"
        file.write_text("\n".join([*own, *lines, ""]))
        command = [_find_binary(), file, *(["--sentinel"] if sentinel else [])]
        with (
            subprocess.Popen(command, stdout=subprocess.DEVNULL, env={"LC_ALL": "C"}) as process,
            Redis("127.0.0.1", port, password=password, protocol=2, retry=None) as redis,
        ):

            def answers():
                assert process.poll() is None
                with suppress(ConnectionError):
                    return redis.ping()

            try:
                wait_until(answers, "Valkey to answer")
                yield SimpleNamespace(port=port, redis=redis, process=process, folder=Path(folder))
            finally:
                process.kill()


def wait_for_replica(replica):
    wait_until(lambda: replica.redis.info("replication")["master_link_status"] == "up", "replication")


@asynccontextmanager
async def moving_address(port, tls=None):
    """As with a name in DNS, setting `target` moves only new connections. It can also terminate TLS."""
    address, relays = SimpleNamespace(target=port), []

    async def copy(reader, writer):
        try:
            with suppress(OSError):
                while data := await reader.read(65_536):
                    writer.write(data)
        finally:
            writer.close()

    async def relay(reader, writer):
        relays.append(asyncio.current_task())
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", address.target)
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

    async with await asyncio.start_server(relay, "127.0.0.1", 0, ssl=tls) as server:
        address.port = server.sockets[0].getsockname()[1]
        yield address
    await asyncio.gather(*relays)


async def eventually(condition):
    async with asyncio.timeout(30):
        while True:
            result = condition()
            if result := await result if inspect.isawaitable(result) else result:
                return result
            await asyncio.sleep(0.01)
