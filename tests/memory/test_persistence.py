"""What the embedded Valkey keeps between runs."""

import logging
import os
import shutil
import signal

import pytest
from redis import Redis

from acoca.domain.context import Source
from acoca.domain.errors import Unavailable
from acoca.memory import embedded
from acoca.memory.embedded import embedded_valkey
from acoca.memory.redis_memory import RedisMemory
from tests.support.servers import eventually
from tests.support.snapshots import SOURCE, snapshot
from tests.support.valkey import server_pid

EVICTED = Source("cars", "r", ("evicted",))
LARGE = snapshot(rows=2_500)


async def fill(data_dir, *, killed=False):
    async with embedded_valkey(data_dir) as url, RedisMemory(url) as memory:
        await memory.write(LARGE)
        await memory.write(snapshot(source=EVICTED))
        await memory.evict(EVICTED, ())
        if killed:
            os.kill(server_pid(url), signal.SIGKILL)


async def held(data_dir):
    async with embedded_valkey(data_dir) as url, RedisMemory(url) as memory:
        return [await memory.read(source, 0) for source in (SOURCE, EVICTED)]


@pytest.mark.parametrize("killed", [False, True])
async def test_writes_and_evictions_outlast_the_server_in_private_files(tmp_path, killed):
    await fill(tmp_path, killed=killed)
    assert await held(tmp_path) == [LARGE, None]
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*")} == {0o600, 0o700}


def overwrite(pattern, content):
    return lambda folder: next(folder.rglob(pattern)).write_bytes(content)


@pytest.mark.slow
@pytest.mark.parametrize(
    "harm",
    [
        shutil.rmtree,
        lambda folder: next(folder.rglob("*.manifest")).unlink(),
        lambda folder: next(folder.rglob("*.incr.aof")).unlink(),
        overwrite("*.manifest", b"nonsense"),
        overwrite("*.incr.aof", b"nonsense\r\n" * 9),
        overwrite("*.base.*", b"VALKEY999" + bytes(30)),
    ],
)
async def test_a_missing_damaged_or_newer_file_is_a_cold_start_and_one_line(tmp_path, harm, caplog):
    await fill(tmp_path)
    harm(tmp_path / "cache")
    caplog.set_level(logging.INFO, "acoca")
    caplog.clear()
    assert await held(tmp_path) == [None, None]
    await fill(tmp_path)
    assert await held(tmp_path) == [LARGE, None]
    [line] = caplog.messages
    assert line.startswith("The cache starts empty")


async def test_a_second_platform_neither_reads_nor_writes_the_file(tmp_path, caplog):
    await fill(tmp_path)
    async with embedded_valkey(tmp_path), embedded_valkey(tmp_path) as url, RedisMemory(url) as second:
        assert await second.read(SOURCE, 0) is None
        await second.write(snapshot(source=EVICTED))
    assert "another platform is using it" in caplog.text
    assert await held(tmp_path) == [LARGE, None]


async def test_a_directory_that_cannot_be_used_does_not_stop_the_start(tmp_path, caplog):
    (tmp_path / "cache").touch()
    assert await held(tmp_path) == [None, None]
    assert "is not saved" in caplog.text


async def test_a_server_that_cannot_start_leaves_the_file(tmp_path, monkeypatch):
    await fill(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(embedded, "_find_binary", lambda: shutil.which("false"))
        with pytest.raises(Unavailable):
            await held(tmp_path)
    assert await held(tmp_path) == [LARGE, None]


async def test_the_file_is_rewritten_as_it_grows(tmp_path):
    async with embedded_valkey(tmp_path) as url:
        with Redis.from_url(url) as redis:
            for _ in range(17):
                redis.set("key", bytes(2**20))
            await eventually(lambda: redis.info("persistence")["aof_current_size"] < 4 * 2**20)
