"""Failover, refused writes and databases, on real servers."""

import asyncio
import shutil
import ssl
import subprocess
from contextlib import AsyncExitStack, ExitStack, suppress

import pytest
from pydantic import TypeAdapter, ValidationError

from acoca.config.sites import Sites
from acoca.config.validators import RedisUrl
from acoca.domain.errors import Unavailable
from acoca.memory import monitor
from acoca.memory.connection import open_client
from acoca.memory.multi_site import MultiSiteMemory
from acoca.memory.redis_memory import RedisMemory
from tests.support.cluster import empty_cluster
from tests.support.servers import eventually, moving_address, valkey, wait_for_replica
from tests.support.snapshots import SOURCE, snapshot

PASSWORD = "hunter2"


@pytest.fixture(autouse=True)
def quick_probes(monkeypatch):
    monkeypatch.setattr(monitor, "PROBE_EVERY_S", 0.02)


@pytest.fixture
def pair():
    login = f"masterauth {PASSWORD}"
    with (
        valkey(login, password=PASSWORD) as primary,
        valkey(login, f"replicaof 127.0.0.1 {primary.port}", password=PASSWORD) as replica,
    ):
        wait_for_replica(replica)
        yield primary, replica


def offset(server):
    return server.redis.info("replication")["master_repl_offset"]


async def takes(memory, at):
    with suppress(Unavailable):
        return await memory.write(snapshot(at))


@pytest.mark.parametrize("loses_a_write", [False, True])
async def test_writers_and_followers_leave_a_demoted_primary(pair, loses_a_write):
    old, new = pair
    async with moving_address(old.port) as address:
        url = f"redis://:{PASSWORD}@127.0.0.1:{address.port}"
        async with RedisMemory(url) as writer, RedisMemory(url) as follower:
            await writer.write(snapshot(1.0))
            await eventually(lambda: offset(new) == offset(old))
            new.redis.replicaof("NO", "ONE")
            if loses_a_write:
                await writer.write(snapshot(2.0))
            cursor = (await follower.changes("", 0)).cursor
            following = asyncio.create_task(follower.changes(cursor, 20))
            await eventually(lambda: old.redis.info("clients")["blocked_clients"])
            address.target = new.port
            # It never catches up, so whoever stays with it hears nothing more.
            with valkey(password="another") as stranger:
                old.redis.replicaof("127.0.0.1", stranger.port)
                assert await writer.write(snapshot(3.0))
                news = await following
            assert news.complete != loses_a_write
            assert [change.sent_at for change in news.changes] == ([] if loses_a_write else [3.0])
            assert await follower.read(SOURCE, 0) == snapshot(3.0)


async def test_a_process_that_only_reads_leaves_too(pair):
    old, new = pair
    async with (
        moving_address(old.port) as address,
        RedisMemory(f"redis://:{PASSWORD}@127.0.0.1:{address.port}") as reader,
        RedisMemory(f"redis://:{PASSWORD}@127.0.0.1:{new.port}") as writer,
    ):
        assert await reader.read(SOURCE, 0) is None
        new.redis.replicaof("NO", "ONE")
        await writer.write(snapshot())
        address.target = new.port
        with valkey(password="another") as stranger:
            old.redis.replicaof("127.0.0.1", stranger.port)
            assert await eventually(lambda: reader.read(SOURCE, 0)) == snapshot()


def fail_to_save(server):
    (server.folder / "dump.rdb").mkdir()
    server.redis.config_set("save", "3600 1")
    server.redis.bgsave()


def run(*commands):
    return lambda server: [server.redis.execute_command(*command.split()) for command in commands]


@pytest.mark.parametrize(
    ("code", "begin", "end"),
    [
        ("OOM", run("CONFIG SET maxmemory 1"), run("CONFIG SET maxmemory 0")),
        ("MISCONF", fail_to_save, run("CONFIG SET stop-writes-on-bgsave-error no")),
        ("NOREPLICAS", run("CONFIG SET min-replicas-to-write 1"), run("CONFIG SET min-replicas-to-write 0")),
        ("NOPERM", run("ACL SETUSER app -evalsha"), run("ACL SETUSER app +evalsha")),
        ("WRONGPASS", run("ACL SETUSER app off", "CLIENT KILL USER app"), run("ACL SETUSER app on")),
    ],
)
async def test_a_refusal_is_degraded_logged_once_and_clears(code, begin, end, caplog):
    with valkey(f"user app on >{PASSWORD} ~* +@all") as server:
        async with RedisMemory(f"redis://app:{PASSWORD}@127.0.0.1:{server.port}") as memory:
            assert await takes(memory, 1.0)
            assert not (await memory.changes("", 0)).degraded
            begin(server)

            async def is_refused():
                return not await takes(memory, 1.0)

            await eventually(is_refused)
            assert not any([await takes(memory, 2.0) for _ in range(20)])
            assert memory.monitor.degraded
            end(server)
            assert await takes(memory, 3.0)
            await eventually(lambda: not memory.monitor.degraded and len(caplog.messages) > 1)
    failure, recovery = caplog.messages
    assert code in failure
    assert PASSWORD not in failure
    assert "takes writes again" in recovery


async def test_a_replica_or_a_missing_password_is_noticed_without_traffic(pair, caplog):
    primary, replica = pair
    async with (
        RedisMemory(f"redis://:{PASSWORD}@127.0.0.1:{replica.port}") as at_replica,
        RedisMemory(f"redis://127.0.0.1:{primary.port}") as anonymous,
    ):
        await eventually(lambda: at_replica.monitor.degraded and anonymous.monitor.degraded)
        replica.redis.replicaof("NO", "ONE")
        await eventually(lambda: not at_replica.monitor.degraded)
    assert (caplog.text.count("READONLY"), caplog.text.count("NOAUTH")) == (1, 1)


def sentinel(port, *lines):
    watch = [f"monitor cache 127.0.0.1 {port} 2", f"auth-pass cache {PASSWORD}"]
    watch += ["down-after-milliseconds cache 500", "failover-timeout cache 2000"]
    return valkey(*(f"sentinel {line}" for line in watch), *lines, password="watcher", sentinel=True)


@pytest.mark.slow
async def test_sentinels_name_the_new_primary(pair):
    old, new = pair
    with ExitStack() as stack:
        sentinels = [stack.enter_context(sentinel(old.port)) for _ in range(3)]
        hosts = ",".join(f"127.0.0.1:{each.port}" for each in sentinels)
        url = f"redis+sentinel://:{PASSWORD}@{hosts}/cache/2?sentinel_password=watcher"
        async with RedisMemory(url) as memory:
            assert all(await asyncio.gather(*(memory.write(snapshot(1.0)) for _ in range(100))))
            cursor = (await memory.changes("", 0)).cursor
            await eventually(lambda: offset(new) >= offset(old))
            await eventually(
                lambda: all(s.redis.sentinel_master("cache")["num-other-sentinels"] == 2 for s in sentinels)
            )
            sentinels[0].process.kill()
            async with open_client(url, 2.0, 2) as client:
                await asyncio.gather(*(client.ping() for _ in range(8)))
                assert len(set(map(id, client.connection_pool.sentinel_manager.sentinels))) == 3
            old.process.kill()
            await eventually(lambda: takes(memory, 2.0))
            news = await memory.changes(cursor, 0)
            assert (news.complete, [change.sent_at for change in news.changes]) == (True, [2.0])
            assert list(new.redis.info("keyspace")) == ["db2"]


async def test_a_site_may_be_under_sentinel_and_is_degraded_when_full(caplog):
    with valkey(password=PASSWORD) as server, sentinel(server.port) as watcher:
        url = f"redis+sentinel://:{PASSWORD}@127.0.0.1:{watcher.port}/cache?sentinel_password="
        async with RedisMemory(url + "mistaken") as memory:
            with pytest.raises(Unavailable, match="invalid username-password") as raised:
                await memory.write(snapshot())
        assert "mistaken" not in raised.value.detail
        assert "redis.asyncio" not in raised.value.detail
        sites = Sites.model_validate({"servers": {"hub": {"url": url + "watcher", "capacity": 10}}})
        async with MultiSiteMemory(sites) as memory:
            assert await memory.write(snapshot())
            assert not (await memory.changes("", 0)).degraded
            server.redis.config_set("maxmemory", 1)
            await eventually(lambda: "cache.sites.servers.hub.url takes no writes" in caplog.text)
            assert (await memory.changes("", 0)).degraded


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
async def test_sentinels_and_servers_are_reached_over_tls(tmp_path):
    key, cert = tmp_path / "key", tmp_path / "cert"
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=cache -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    # The embedded Valkey is built without TLS, so a proxy stands before each.
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(cert, key)
    async with AsyncExitStack() as stack:
        server = stack.enter_context(valkey(password=PASSWORD))
        server_proxy = await stack.enter_async_context(moving_address(server.port, tls))
        watcher = stack.enter_context(
            sentinel(server_proxy.port, "sentinel down-after-milliseconds cache 60000")
        )
        watcher_proxy = await stack.enter_async_context(moving_address(watcher.port, tls))
        for port, option in [(watcher_proxy.port, ""), (watcher.port, "&sentinel_ssl=false")]:
            url = f"rediss+sentinel://:{PASSWORD}@127.0.0.1:{port}/cache?sentinel_password=watcher{option}"
            async with RedisMemory(f"{url}&ssl_ca_certs={cert}") as memory:
                assert await memory.write(snapshot())
            async with RedisMemory(url) as memory:
                with pytest.raises(Unavailable, match="certificate"):
                    await memory.write(snapshot())


@pytest.mark.parametrize("rest", ["one", "one/", "/cache", "one:x/cache", "one,/cache", "one/cache/x"])
def test_a_bad_sentinel_url_is_refused_and_not_quoted(rest):
    with pytest.raises(ValidationError) as raised:
        TypeAdapter(RedisUrl).validate_python(f"redis+sentinel://:{PASSWORD}@{rest}")
    message = raised.value.errors()[0]["msg"]
    assert "SERVICE/DATABASE" in message
    assert PASSWORD not in message


@pytest.mark.slow
@pytest.mark.xdist_group("cluster")
@pytest.mark.parametrize("suffix", ["/3", "?db=3"])
async def test_a_database_on_a_cluster_is_an_error_that_keeps_the_cache(suffix, caplog):
    url = empty_cluster().url
    async with RedisMemory(url + suffix) as memory, RedisMemory(url) as plain:
        assert all([await memory.write(snapshot(float(at))) for at in (1, 2)])
        assert await plain.read(SOURCE, 0) == snapshot(2.0)
        assert [(await each.changes("", 0)).degraded for each in (memory, plain)] == [True, False]
    [record] = caplog.records
    assert record.levelname == "ERROR"
    assert "database 3, but on a cluster" in record.message


@pytest.mark.parametrize(("database", "used"), [(3, "db3"), (99, "db0")])
async def test_a_lone_server_uses_the_database_or_reports_it(database, used, caplog):
    with valkey() as server:
        async with RedisMemory(f"redis://127.0.0.1:{server.port}/{database}") as memory:
            await memory.write(snapshot())
            assert memory.monitor.degraded == ("names database 99" in caplog.text) == (used == "db0")
        assert list(server.redis.info("keyspace")) == [used]
