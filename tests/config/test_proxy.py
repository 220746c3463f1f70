import pytest
from pydantic import ValidationError

from acoca.config import Config
from acoca.config.proxy import Proxy
from acoca.registry.composition import Composer
from acoca.registry.overlay import RegistryChange
from tests.support.providers import template

URL = "https://api.example/v2"


def test_proxies_need_no_providers_and_are_none():
    config = Config.model_validate({"proxies": {"sky": {"url": URL, "cost": 0.5, "rate_limit": "9/1d"}}})
    assert config.providers == {}
    assert (config.upstreams["sky"].cost_micros, config.upstreams["sky"].rate_limit.per_s) == (
        500_000,
        9 / 86_400,
    )


def test_a_proxy_is_never_billed_under_a_providers_name():
    cars, proxies = template(f"{URL}/{{vin}}", {"a": "1h"}), {"sky": {"url": URL}}
    config = Config.model_validate({"providers": {"sky": cars}, "proxies": proxies})
    assert {name: config.is_proxy(name) for name in config.upstreams} == {"sky": False, "proxy:sky": True}
    with pytest.raises(ValidationError, match="would be billed as 'proxy:sky'"):
        Config.model_validate({"providers": {"sky": cars, "proxy:sky": cars}, "proxies": proxies})


def test_a_new_provider_cannot_take_over_a_proxys_bill_and_quota():
    composer = Composer(Config.model_validate({"proxies": {"sky": {"url": URL}}}))
    added = RegistryChange("providers", "sky", template(f"{URL}/{{vin}}", {"a": "1h"}))
    composed = composer.compose([added])
    assert composed.config.is_proxy("sky") and "choose another" in composed.conflicts["providers", "sky"]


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
