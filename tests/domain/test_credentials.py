"""The probe, the resolver and the registry agree on what a credential is."""

import pytest

from acoca.config import Provider
from acoca.domain.credentials import credential_segments, is_credential_name, may_be_credential
from acoca.probe.secrets import Secrets
from acoca.registry.redaction import redacted
from acoca.resolver.redaction import Redactor

SECRET = "opensesame"
TOKEN = "a1b2c3d4e5f6g7h8i9j0"
CREDENTIALS = [
    *("app_code", "appCode", "app_id", "APPID", "pass", "db_pass", "password", "passwd", "pwd", "key"),
    *("apikey", "api_key", "subscription-key", "access_token", "page_access_token", "nextbike_api_key"),
    *("client_id", "client_secret", "sig", "X-Amz-Signature", "credentials", "auth", "authorization"),
    *("jwt", "session", "sessionid", "cookie", "api_code", "accessId", "api%5Fkey", "token1"),
    *("recorder_key", "homepage_token", "group_token"),
]
ORDINARY = [
    *("city", "q", "id", "lat", "code", "country_code", "author", "authority", "keyword", "keywords"),
    *("passengers", "bypass", "compass", "signal", "design", "hockey", "sort_key", "orderKey", "groupkey"),
    *("pageToken", "next_token", "nextPageToken", "$skiptoken", "continuation-token", "token_type"),
]


def shown_by_each(url, secret):
    """Whether the probe's draft, a value that echoes the URL, and the registry's entry show the secret."""
    written = {"type": "Park", "entity": "a", "url": url}
    provider = Provider.model_validate(written)
    texts = Secrets("p").url(url), Redactor(provider).mask(url), redacted(written, provider)["url"]
    return [secret in text for text in texts]


@pytest.mark.parametrize("name", CREDENTIALS)
def test_a_credential_parameter_is_hidden_everywhere(name):
    assert shown_by_each(f"https://api.example/v1?{name}={SECRET}", SECRET) == [False, False, False]


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_parameter_is_hidden_only_by_the_registry_which_hides_all(name):
    assert shown_by_each(f"https://api.example/v1?{name}=Amsterdam", "Amsterdam") == [True, True, False]


@pytest.mark.parametrize(
    ("path", "secret"), [(f"{TOKEN}/parks", TOKEN), (f"key/{SECRET}", SECRET), (f"k-{TOKEN}k1l2.json", TOKEN)]
)
def test_a_credential_in_the_path_is_hidden_everywhere(path, secret):
    assert shown_by_each(f"https://api.example/{path}", secret) == [False, False, False]


def test_an_ordinary_path_is_shown_everywhere():
    url = f"https://{TOKEN}.example/v2/station_information.json"
    assert shown_by_each(url, url) == [True, True, True]
    assert credential_segments(["", "token", "{symbol}", "key", ""]) == []


def test_a_random_value_is_only_a_guess_and_not_under_a_name_that_explains_it():
    value = TOKEN + "k1l2"
    assert may_be_credential("k", value)
    assert not is_credential_name("k")
    assert not any(may_be_credential(name, value) for name in ("station_id", "dataset", "pageToken"))
