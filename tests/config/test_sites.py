import json

import pytest

from acoca.domain.errors import ConfigError
from acoca.registry.file import reloaded
from acoca.runtime.config_file import parse_config
from acoca.runtime.reloading import read_file
from tests.support.sites import NAMES, written_sites

URLS = {name: f"redis://:hunter2@127.0.0.1/{number}" for number, name in enumerate(NAMES)}
SITES = written_sites(URLS, 10)


def text(**cache):
    return json.dumps({"providers": {}, "cache": cache})


def test_the_cache_is_no_larger_than_its_sites_and_keeps_their_urls_secret():
    caches = [parse_config(text(sites=SITES, **more), "f", {}).cache for more in ({}, {"capacity": 7})]
    assert [cache.capacity for cache in caches] == [30, 7]
    assert "hunter2" not in repr(caches)


@pytest.mark.parametrize(
    ("cache", "said"),
    [
        ({"sites": SITES, "url": URLS["hub"]}, "cache.url: names one server"),
        ({"sites": SITES, "site": "nort"}, "cache.site: 'nort' is neither .*north"),
        ({"site": "north"}, "cache.site: needs cache.sites"),
        (
            {"sites": written_sites(URLS | {"hub": URLS["north"]})},
            "servers.hub.url: is the same as that of 'north'",
        ),
        ({"sites": written_sites(URLS | {"west": "redis://127.0.0.1/9"})}, "servers.west: unknown node"),
        ({"sites": written_sites(URLS, 0)}, "servers.north.capacity"),
        ({"sites": {"servers": SITES["servers"]}}, "sites.links: nothing joins the sites"),
    ],
)
def test_a_fault_is_named(cache, said):
    with pytest.raises(ConfigError, match=said) as refusal:
        parse_config(text(**cache), "f", {})
    assert "hunter2" not in str(refusal.value)


def test_the_flag_comes_before_the_file_and_sites_need_a_restart(tmp_path, monkeypatch):
    path = tmp_path / "acoca.json"
    path.write_text(text(sites=SITES, site="hub"))
    first = read_file(path)
    monkeypatch.setenv("ACOCA_SITE", "south")
    path.write_text(text(sites=SITES | {"alpha": 2}, site="hub"))
    assert (first.config.cache.site, read_file(path).config.cache.site) == ("hub", "south")
    assert reloaded(first, read_file(path)).config.cache == first.config.cache
    monkeypatch.setenv("ACOCA_SITE", "east")
    with pytest.raises(ConfigError, match=r"--site \(ACOCA_SITE\): 'east' is neither"):
        read_file(path)
