import pytest

from acoca.config import Config, LiveConfig
from acoca.domain.errors import ConfigError, Forbidden
from acoca.gateway.access import Access, check_listen_address

DISTANT = {"X-Forwarded-For": "192.0.2.1"}


async def test_a_key_is_needed(rig):
    for authorization in (None, "Bearer wrong", "Bearer", "Basic ann-key", "ann-key", b"Bearer \xff"):
        reply = await rig.ask(key=None, headers=authorization and {"Authorization": authorization})
        assert rig.refusal(reply).startswith("401")
        assert reply.headers["www-authenticate"].startswith("Bearer")
        assert "ann-key" not in reply.text
    assert rig.charges == []


async def test_a_key_works_from_anywhere(rig):
    headers = {"Authorization": "bearer  ann-key", "Host": "city.example", **DISTANT}
    assert (await rig.ask(key=None, headers=headers)).status_code == 200


async def test_a_consumer_keeps_to_its_slas(rig):
    assert rig.refusal(await rig.ask(params={"sla": "private"})).startswith("403")
    assert rig.refusal(await rig.ask(params={"sla": "gld"})) == "400 Unknown SLA 'gld'. Did you mean 'gold'?"
    assert "private" not in rig.refusal(await rig.ask(params={"sla": "privat"}))
    assert rig.charges == []


async def test_the_admin_asks_under_any_sla_on_its_own_account(rig):
    await rig.ask(key="admin-key")
    await rig.ask(key="admin-key", params={"sla": "private"})
    assert rig.charges == [("(admin)", "gold", True, 1_200_000), ("(admin)", "private", True, 5_000_000)]


async def test_keys_follow_the_configuration(rig):
    rig.configure(consumers={"ann": {"key": "new-key", "slas": ["gold"]}})
    assert [(await rig.ask(key=key)).status_code for key in ("ann-key", "new-key")] == [401, 200]


async def test_without_keys_this_machine_may_ask(rig):
    rig.configure(consumers={}, admin_key=None)
    local = [{}, {"Host": "LOCALHOST"}, {"Host": "[::1]:80"}, {"Origin": f"http://localhost:{rig.port}"}]
    for headers in local:
        assert (await rig.ask(key=None, headers=headers)).json()["meta"]["sla"] == "gold"
    await rig.ask(key="left-over", params={"sla": "private"})
    assert rig.charges[-1] == ("anonymous", "private", True, 5_000_000)


async def test_without_keys_nobody_else_may(rig):
    rig.configure(consumers={}, admin_key=None)
    hosts = ["evil.example", "localhost.evil.example", "127.0.0.1.evil.example", "localhost@evil.example"]
    origins = ["https://evil.example", "null", "http://localhost:1", f"http://evil.example:{rig.port}"]
    for headers in [DISTANT, *({"Host": h} for h in hosts), *({"Origin": o} for o in origins)]:
        assert rig.refusal(await rig.ask(key=None, headers=headers)).startswith("403"), headers
        assert rig.refusal(await rig.call("GET", "/openapi.json", headers=headers)).startswith("403")
    assert rig.requests == []


async def test_an_admin_key_alone_opens_nothing_to_others(rig):
    rig.configure(consumers={})
    assert (await rig.ask(key=None)).status_code == 200
    assert (await rig.ask(key=None, headers=DISTANT)).status_code == 403
    assert (await rig.ask(key="wrong")).status_code == 401


def test_without_an_admin_key_nobody_may_write():
    caller = Access(LiveConfig(Config(providers={}))).identify("127.0.0.1", {})
    caller.require_admin("Reading")
    with pytest.raises(Forbidden, match="sets no admin_key"):
        caller.require_admin("Writing", write=True)


def test_listening_beyond_loopback_needs_keys():
    for host in ("127.0.0.1", "127.1.2.3", "::1", "localhost"):
        check_listen_address(Config(providers={}), host)
    for host in ("0.0.0.0", "::", "", "192.0.2.1", "city.example"):
        check_listen_address(Config(providers={}, admin_key="admin-key"), host)
        with pytest.raises(ConfigError, match="without keys"):
            check_listen_address(Config(providers={}), host)
