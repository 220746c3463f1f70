import pytest
from pydantic import ValidationError

from acoca.config import Config
from acoca.config.proxy import Proxy
from tests.support.providers import template

URL = "https://api.example/v2"


def test_proxies_need_no_providers_and_are_none():
    config = Config.model_validate({"proxies": {"sky": {"url": URL, "cost": 0.5, "rate_limit": "9/1d"}}})
    assert config.providers == {}
    assert (config.upstreams["sky"].cost_micros, config.upstreams["sky"].rate_limit.per_s) == (
        500_000,
        9 / 86_400,
    )


def test_a_proxy_cannot_have_a_providers_name():
    written = {
        "providers": {"sky": template(f"{URL}/{{vin}}", {"a": "1h"})},
        "proxies": {"sky": {"url": URL}},
    }
    with pytest.raises(ValidationError, match="is a provider's name too"):
        Config.model_validate(written)


@pytest.mark.parametrize(
    ("written", "fault"),
    [
        ({"url": URL + "/{id}"}, "is the base of every request"),
        ({"reads": ["graphql"]}, "must be a path"),
        ({"pace": True}, "has no limit"),
        ({"parameters": {"a": {"round": 1, "ignore": True}}}, "is ignored"),
    ],
)
def test_a_fault_is_named(written, fault):
    with pytest.raises(ValidationError, match=fault):
        Proxy.model_validate({"url": URL, **written})


def test_a_new_key_discards_replies_and_a_new_price_does_not():
    changes = [{}, {"cost": 1}, {"headers": {"X-Key": "other"}}]
    same, priced, keyed = (
        Proxy.model_validate({"url": URL, **each}).as_provider("a").revision for each in changes
    )
    assert same == priced != keyed
