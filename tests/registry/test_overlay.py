import asyncio
import json

import pytest

from acoca.config import Config, LiveConfig, Provider
from acoca.domain.errors import ConfigError, Unavailable
from acoca.gateway.access import Access
from acoca.records import open_records
from acoca.registry.file import config_file
from acoca.registry.redaction import redacted
from acoca.registry.service import KIND, NAME, RegistryService

SLA = {"freshness": 0.9, "deadline": "1s", "price": 1, "penalty": 2}
MILD = 'create sFunction mild is on Weather as w {"mild": {w.temperature: {ranges: [{value: 1, belief: 1}]}}}'


class Switched:
    """Real documents that can be out of reach."""

    def __init__(self, documents):
        self.documents = documents
        self.away = False

    def __getattr__(self, name):
        if self.away:
            raise Unavailable("The records are out of reach.")
        return getattr(self.documents, name)


@pytest.fixture
async def documents(tmp_path):
    async with open_records(Config(providers={}), tmp_path, "test") as records:
        yield Switched(records.documents)


async def process(documents):
    config = LiveConfig(Config(providers={}))
    registry = RegistryService(config_file(config.current, "providers: {}"), config, documents, reports=True)
    await registry.start()
    return registry, config


async def test_the_api_outranks_the_file_until_it_is_restored(site, caplog):
    await site.start()
    await site.call("PUT providers/sky", site.sky("feels_like"))
    await site.call("DELETE consumers/ann")
    site.reload(providers={"sky": site.sky(cost=1)})
    assert "the file's provider 'sky' is overridden" in caplog.text
    await site.start()
    assert [await site.temperature(), await site.temperature("ann-key")] == [15, 401]
    assert "?restore=file" in await site.says("GET consumers/ann")
    for entry in ("providers/sky", "consumers/ann"):
        assert await site.says(f"DELETE {entry}?restore=file") == "204"
    assert await site.temperature("ann-key") == 18


async def test_changes_that_a_later_file_conflicts_with_are_set_aside_and_return(site, caplog):
    await site.start()
    await site.call("PUT consumers/ann", {"key": "replacement", "slas": ["silver"]})
    await site.call("PUT consumers/bob", {"key": "bob-key", "slas": ["gold"]})
    await site.call("POST situations", MILD)
    await site.start(slas={"gold": SLA}, providers={"sky": site.sky(type="Sky")})
    assert "the API's change to the consumer 'ann' is set aside" in caplog.text
    keys = ("replacement", "ann-key", None, "bob-key")
    assert [(await site.call("GET types", key=key)).status_code for key in keys] == [401, 401, 401, 200]
    assert "'silver' is not under slas" in (await site.call("GET consumers/ann")).json()["conflict"]
    assert "Weather" in (await site.call("GET situations/mild")).json()["conflict"]
    assert await site.says("PUT slas/silver", SLA) == "201"
    assert await site.says("GET types", key="replacement") == "200"
    site.reload()
    assert "conflict" not in (await site.call("GET situations/mild")).json()


async def test_a_removal_is_set_aside_while_the_file_needs_the_entry(site):
    await site.start()
    for request in ("DELETE slas/silver", "DELETE providers/sky", "PUT slas/bronze"):
        await site.call(request, SLA)
    site.reload(consumers={"ann": {"key": "ann-key", "slas": ["silver"]}}, situations=[MILD])
    assert await site.temperature("ann-key") == 18
    listed = (await site.call("GET slas")).json()["slas"]
    assert {sla["name"]: "conflict" in sla for sla in listed} == {
        "gold": False,
        "silver": True,
        "bronze": False,
    }


async def test_keys_that_need_a_restart_keep_their_values(site, caplog):
    await site.start()
    site.reload(cache={"agent": "redirector", "url": "redis://:hunter2@127.0.0.1:1", "capacity": 7})
    cache = site.file.current.config.cache
    assert (cache.agent, cache.url, cache.capacity) == ("planner", None, 7)
    assert caplog.messages == ["these keep their old values until a restart: cache.url, cache.agent"]


async def test_writers_in_different_processes_lose_nothing(documents):
    writers = [(await process(documents))[0] for _ in range(4)]
    await asyncio.gather(*(writers[n % 4].store("slas", f"s{n}", json.dumps(SLA)) for n in range(20)))
    _, config = await process(documents)
    assert (config.serial, len(config.current.slas)) == (20, 21)


async def test_while_the_records_are_away_what_is_in_force_stays(documents):
    registry, config = await process(documents)
    await registry.store("slas", "gold", json.dumps(SLA))
    documents.away = True
    for call in (registry.refresh(), registry.remove("slas", "gold"), config.catch_up(2)):
        with pytest.raises(Unavailable):
            await call
    assert "gold" in config.current.slas

    late, late_config = await process(documents)
    access = Access(late_config, late.admission)
    assert "not been read" in await late.readiness()
    with pytest.raises(Unavailable):
        access.identify("127.0.0.1", {})
    documents.away = False
    await late.refresh()
    assert await late.readiness() is None and "gold" in access.identify("127.0.0.1", {}).slas


@pytest.mark.parametrize(("body", "cause"), [(b'{"format": 2}', "upgrade acoca"), (b"\xff{", "damaged")])
async def test_unreadable_changes_are_refused_untouched(documents, body, cause):
    registry, _ = await process(documents)
    await documents.swap(KIND, NAME, None, body)
    with pytest.raises(ConfigError, match=cause):
        await process(documents)
    with pytest.raises(Unavailable, match=cause):
        await registry.store("slas", "gold", json.dumps(SLA))
    assert (await documents.get(KIND, NAME)).body == body


@pytest.mark.parametrize(
    ("written", "variable", "shown"),
    [
        ("http://h/a/{n}", "", "http://h/a/{n}"),
        ("http://h/a?n={n}&k=S&S==#S", "", "http://h/a?n={n}&k=*&*#*"),
        ("http://h/a;session=S", "", "http://h/a;session=*"),
        ("http://u:S@S@h/a", "", "http://*@h/a"),
        ("http://u:S;S&S@h/a", "", "*"),
        ("${V}/a?k=S", "http://h", "*/a?k=*"),
        ("${V}S", "http://h/a?k=", "*"),
        ("${V}S&n=S", "http://h/a?k=", "*"),
    ],
)
def test_urls_are_redacted(written, variable, shown):
    provider = Provider(type="T", id="id", url=written.replace("${V}", variable))
    assert redacted({"url": written}, provider)["url"] == shown.replace("*", "<redacted>")
