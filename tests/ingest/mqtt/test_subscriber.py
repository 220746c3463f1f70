"""The subscriber on a real Mosquitto."""

import asyncio
import json
from contextlib import suppress
from pathlib import Path
from unittest.mock import create_autospec

import pytest

from acoca.config import Config
from acoca.domain.errors import Unavailable
from acoca.resolver.ingest.mqtt import connection, session
from acoca.resolver.ingest.mqtt.connection import BrokerConnection, connected
from tests.support.mosquitto import PASSWORD, USER, running_mosquitto
from tests.support.servers import eventually

pytestmark = pytest.mark.slow


def state(entity, free, **others):
    return f"lots/{entity}/state", json.dumps({"free": free, **others})


async def test_a_topic_binds_the_id_and_attributes_and_an_empty_message_removes(world, broker):
    world.configure(broker.url, "{zone}/{id}/state")
    replica = await world.replica().subscribed()
    broker.publish(("nörd/a b/state", '{"free": 4}'), ("nörd/a b/other", '{"free": 5}'), state("c", 6))
    await eventually(lambda: replica.free("c") == 6)
    assert replica.held("a b").values == (b"4", '"nörd"'.encode())
    assert replica.held("c").observed_at[0] == replica.held("c").received_at
    broker.publish(("lots/c/state", ""))
    await eventually(lambda: replica.free("c") is None)


async def test_bad_messages_are_counted_and_acknowledged(world, broker, monkeypatch):
    acknowledge = create_autospec(BrokerConnection.acknowledge, side_effect=BrokerConnection.acknowledge)
    monkeypatch.setattr(BrokerConnection, "acknowledge", acknowledge)
    world.configure(broker.url, message_size=100)
    replica = await world.replica().subscribed()
    bad = [b"{", b"\xff\xfe", b"[" * 99, b'{"other": 1}', b" " * 101]
    broker.publish(*(("lots/a/state", each) for each in bad), ("lots//state", '{"free": 1}'), state("a", 2))
    await eventually(lambda: acknowledge.call_count == 7)
    assert (replica.free("a"), replica.health.readings) == (2, 1)
    assert (replica.health.failures, replica.health.messages, replica.health.state) == (6, 7, "healthy")
    await replica.stop()
    replica = await world.replica().subscribed()
    broker.publish(state("a", 3))
    await eventually(lambda: replica.free("a") == 3)
    assert (replica.health.failures, replica.health.messages) == (0, 1)


async def test_after_the_clock_is_set_back_a_message_is_not_dated_in_the_future(world, broker):
    world.configure(broker.url)
    replica = await world.replica().subscribed()
    broker.publish(state("a", 1))
    await eventually(lambda: replica.free("a") == 1)
    world.skipped_s -= 3_600
    broker.publish(state("a", 2))
    await eventually(lambda: replica.free("a") == 2)
    assert replica.held("a").observed_at[0] <= world.clock()


async def test_a_retained_message_has_only_the_time_that_it_states(world, broker):
    at = int(world.clock()) - 5
    broker.publish(state("a", 1), state("b", 2, at=at), retain=True)
    world.configure(broker.url)
    replica = world.replica()
    await eventually(lambda: replica.free("a") and replica.free("b"))
    assert [replica.held(each).observed_at for each in "ab"] == [(0,), (at,)]
    broker.publish(state("a", 3), retain=True)
    await eventually(lambda: replica.free("a") == 3)
    assert replica.held("a").observed_at[0] > at


async def test_a_backlog_is_taken_in_order_and_ages_from_before_the_absence(world, broker):
    world.configure(broker.url)
    replica, started_at = await world.replica().subscribed(), world.clock()
    broker.publish(state("0", -1))
    await eventually(lambda: replica.free("0"))
    await replica.stop()
    left_at, count = world.clock(), 3 * connection.WINDOW + 7
    broker.publish(*(state(str(n % 1000), n) for n in range(count)), state("dated", 1, at=left_at + 30))
    world.skipped_s = 3600
    replica = world.replica()
    await eventually(lambda: replica.free("dated"))
    assert [replica.free(str(n % 1000)) for n in range(count - 1000, count)] == [*range(count - 1000, count)]
    times = [replica.held(str(n)).observed_at[0] for n in range(1000)]
    assert started_at - 30 < min(times) <= max(times) <= left_at
    assert replica.held("dated").observed_at[0] == pytest.approx(left_at + 30, abs=1e-3)

    def is_new_again():
        broker.publish(state("new", 1))
        return replica.held("new") and replica.held("new").observed_at[0] > left_at + 3600

    await eventually(is_new_again)


async def test_what_was_stored_but_not_acknowledged_is_not_doubled(world, broker, monkeypatch):
    world.configure(broker.url)
    replica = await world.replica().subscribed()
    with monkeypatch.context() as patch:
        patch.setattr("paho.mqtt.client.Client.ack", lambda *_: None)
        patch.setattr(BrokerConnection, "_ping", lambda _: None)
        broker.publish(*(state("a", n) for n in (1, 2, 1, 3)))
        await eventually(lambda: replica.health.readings == 4)
        await replica.stop()
    replica = world.replica()
    broker.publish(state("a", 1))
    await eventually(lambda: replica.health.messages == 5 and replica.health.readings)
    await replica.stop()
    assert (world.history, replica.free("a")) == ([1, 2, 1, 3, 1], 1)


async def test_nothing_is_acknowledged_while_the_records_fail(world, broker, monkeypatch):
    async def fail(*_):
        raise Unavailable("the disk is full", retry_after_s=0.01)

    world.configure(broker.url)
    replica = await world.replica().subscribed()
    with monkeypatch.context() as patch:
        patch.setattr(world.log, "append", fail)
        broker.publish(state("a", 1), state("a", 2))
        await eventually(lambda: replica.health.failures > 3)
        await replica.stop()
    replica = world.replica()
    await eventually(lambda: world.history == [1, 2])
    with monkeypatch.context() as patch:
        patch.setattr(world.documents, "swap", fail)
        broker.publish(state("a", 3))
        await eventually(lambda: "records are unavailable" in (replica.fault or ""))
    await eventually(lambda: world.history == [1, 2, 3] and not replica.fault)


async def test_the_broker_may_be_absent_restart_and_forget(world, broker):
    broker.stop()
    world.configure(broker.url)
    replica = world.replica()
    await eventually(lambda: replica.fault == "the broker cannot be reached: connection refused")
    assert replica.health.state == "failing"
    broker.start()
    await replica.subscribed()
    broker.stop()
    await eventually(lambda: replica.fault)
    broker.start()
    broker.publish(state("a", 1))  # before it has connected again, as nothing has been awaited
    await eventually(lambda: replica.free("a") == 1 and not replica.fault)
    assert replica.health.failures == 0
    broker.stop()
    (broker.folder / "mosquitto.db").unlink()
    broker.start()
    await eventually(lambda: replica.health.failures and not replica.fault)
    assert (replica.health.state, "had no session" in replica.health.last_failure) == ("healthy", True)
    broker.publish(state("a", 2))
    await eventually(lambda: replica.free("a") == 2)


async def test_one_replica_subscribes_and_another_takes_over(world, broker, monkeypatch):
    async def keep(_):
        pass

    monkeypatch.setattr(session, "RENEW_S", 0.2)
    monkeypatch.setattr(session, "LEASE_S", 1.5)
    monkeypatch.setattr(session.SessionLease, "release", keep)  # as after a kill
    world.configure(broker.url)
    first = await world.replica().subscribed()
    await world.replica().subscribed()
    broker.publish(*(state("a", n) for n in range(700)))
    await eventually(lambda: world.history)
    await first.stop()
    broker.publish(*(state("a", n) for n in range(700, 800)))
    await eventually(lambda: 799 in world.history)
    assert world.history == [*range(800)]


async def test_a_change_of_configuration_keeps_the_session_and_a_removal_disconnects(world, broker):
    world.configure(broker.url)
    replica = await world.replica().subscribed()
    world.configure(broker.url, expire="1d")
    broker.publish(state("a", 1))
    await eventually(lambda: replica.free("a") == 1)
    assert broker.log.count(" as acoca") == 1
    world.configure(broker.url, keys={"attributes": {"free": {"lifetime": "9s", "path": "free || spaces"}}})
    broker.publish(("lots/a/state", '{"spaces": 2}'))
    await eventually(lambda: replica.free("a") == 2)
    world.configure(broker.url, "new/{id}")
    await eventually(lambda: broker.log.count(" as acoca") == 3 and not replica.fault)
    broker.publish(state("old", 3), ("new/b", '{"free": 4}'))
    await eventually(lambda: replica.free("b") == 4)
    assert replica.held("old") is None
    world.config.replace(Config(providers={}))
    await eventually(lambda: sum("acoca" in line for line in broker.log.splitlines()) == 6)


async def test_a_rate_limit_delays_messages_and_loses_none(world, broker):
    world.configure(broker.url, rate_limit="20/200ms")
    await world.replica().subscribed()
    broker.publish(*(state("a", n) for n in range(50)))
    await eventually(lambda: len(world.history) == 50)
    assert sorted(world.history) == [*range(50)]


@pytest.mark.parametrize(("size", "count", "most"), [(10, 3000, connection.MAX_WAITING), (2**20, 20, 8)])
async def test_a_flood_waits_in_the_broker(world, broker, size, count, most):
    """QoS 0, which no window holds back."""
    world.configure(broker.tls_url, username=USER, password=PASSWORD, tls={"ca": broker.ca})
    async with connected(world.config.current.providers["lots"].ingest, world.clock) as client:
        await client.listen_to("#")
        await asyncio.to_thread(broker.publish, *((str(n), b"x" * size) for n in range(count)), qos=0)
        await eventually(lambda: client._is_paused)
        topics = []
        while len(topics) < count:
            messages = await client.waiting(30)
            assert 0 < len(client._waiting) <= most
            for message in messages:
                topics.append(int(message.topic))
                client.acknowledge()
            client.flush()
    assert topics == [*range(count)]


async def test_tls_and_logins_work_or_say_why_not(world, broker, caplog):
    login, trust = {"username": USER, "password": PASSWORD}, {"tls": {"ca": broker.ca}}
    identity = broker.authority.issue_cert("acoca").private_key_and_cert_chain_pem.bytes().decode()
    world.configure(broker.url)
    replica = await world.replica().subscribed()
    for url, keys, fault in [
        (broker.tls_url, login, "certificate is not trusted"),
        (broker.tls_url.replace("127.0.0.1", "localhost"), login | trust, "for another host name"),
        (broker.tls_url, login | trust | {"password": "wrong-secret"}, "refused the login"),
        (broker.tls_url.replace("mqtts", "mqtt"), login, "may need mqtts://"),
        (broker.url.replace("mqtt", "mqtts"), trust, "TLS handshake failed"),
        (broker.mutual_url, trust, "`tls.cert`"),
        (broker.tls_url, {"tls": {"ca": str(broker.folder / "absent")}}, "`tls.ca` cannot be read"),
    ]:
        world.configure(url, **keys)
        await eventually(lambda fault=fault: fault in (replica.health.last_failure or ""))
        assert replica.health.state == "failing"
    assert not any(secret in caplog.text for secret in (PASSWORD, "wrong-secret"))
    in_url = broker.tls_url.replace("//", f"//{USER}:{PASSWORD.replace('@', '%40')}@")
    for free, (url, keys) in enumerate(
        [(in_url, trust), (broker.mutual_url, {"tls": {"ca": broker.ca, "cert": identity}})], 1
    ):
        world.configure(url, client_id=f"own-{free}", **keys)
        await eventually(lambda free=free: f"as own-{free}" in broker.log and not replica.fault)
        broker.publish(state("a", free))
        await eventually(lambda free=free: replica.free("a") == free)


async def test_a_refused_subscription_is_explained(world, tmp_path):
    plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")]
    if not plugins:
        pytest.skip("Mosquitto's dynamic security plugin is not where Debian puts it")
    (rules := tmp_path / "rules.json").write_text('{"defaultACLAccess": {"subscribe": false}}')
    with running_mosquitto(
        tmp_path / "b", f"plugin {plugins[0]}", f"plugin_opt_config_file {rules}"
    ) as broker:
        world.configure(broker.url)
        replica = world.replica()
        await eventually(lambda: "refused the subscription (not authorized)" in (replica.fault or ""))


async def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(world, broker):
    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65_536):
                writer.write(data)
        writer.close()

    async def relay(reader, writer):
        relays.append(asyncio.current_task())
        if b"MQTT\x05" in (first := await reader.read(65_536)):
            writer.write(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
            return writer.close()
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)
        far_writer.write(first)
        return await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

    relays = []
    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        world.configure(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        await (await world.replica().subscribed()).stop()
        left_at = world.clock()
        broker.publish(*(state(str(n), n) for n in range(1, 101)))  # five of its windows
        replica = world.replica()
        await eventually(lambda: replica.free("100"))
        await replica.stop()
        await asyncio.gather(*relays)
    assert max(replica.held(str(n)).observed_at[0] for n in range(1, 101)) <= left_at


async def test_a_server_that_never_answers_is_given_up(world, monkeypatch):
    monkeypatch.setattr(connection, "_PING_EVERY_S", 0.01)
    held = []
    async with await asyncio.start_server(lambda _, writer: held.append(writer), "127.0.0.1", 0) as server:
        world.configure(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        replica = world.replica()
        await eventually(lambda: replica.fault == "the broker does not answer")
        await replica.stop()
        for writer in held:
            writer.close()
