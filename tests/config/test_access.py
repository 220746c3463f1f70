"""The keys that say how a provider is reached."""

import json

import pytest

from acoca.config import Provider
from acoca.config.errors import DocumentError
from acoca.config.loader.document import parse_document

BASE = {"type": "Park", "entity": "a", "url": "https://api.example/a"}
CLIENT = {"token_url": "https://login.example/token", "client_id": "me", "client_secret": "hunter2"}
BASIC = {"basic": {"user": "me", "password": "hunter2"}}


def provider(**keys):
    return parse_document(json.dumps(BASE | keys), Provider, name="file")


def oauth2(**keys):
    return {"auth": {"oauth2": CLIENT | keys}}


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"auth": {}}, "auth: must have exactly one of"),
        ({"auth": BASIC | {"oauth2": CLIENT}}, "auth: must have exactly one of"),
        (oauth2(client_secret=None), "client_secret: is required, unless"),
        (oauth2(username="ann"), "password: is required"),
        (oauth2(username="ann", password="hunter2", refresh_token="hunter2"), "selects another grant"),
        (oauth2(extra={"scope": "hunter2"}), "extra.scope: has a key of its own"),
        (oauth2(token_url="https://login.example/{tenant}"), "cannot have a {placeholder}"),
        ({"auth": {"basic": {"user": "me:hunter2"}}}, "user: cannot have a colon"),
        ({"auth": BASIC, "headers": {"authorization": "hunter2"}}, "headers.authorization: is set by auth"),
        ({"auth": BASIC, "url": "https://me:hunter2@api.example"}, "the url has a user and password too"),
        ({"tls": {"key": "hunter2"}}, "tls.cert: is required with a key"),
        ({"proxy": "socks5://me:hunter2@proxy.example"}, "proxy: must begin with http://"),
        (
            {"redirects_to": ["https://cdn.example/files"]},
            "redirects_to[0]: must end after the host and port",
        ),
    ],
)
def test_a_fault_is_named_without_its_secret(keys, fault):
    with pytest.raises(DocumentError) as raised:
        provider(**keys)
    assert fault in raised.value.detail and "hunter2" not in str(raised.value.faults)


def test_another_credential_names_new_sources_and_another_route_does_not():
    identities = {}, oauth2(), oauth2(client_secret="x"), {"auth": BASIC}, {"tls": {"cert": "ann.pem"}}
    assert len({provider(**keys).revision for keys in identities}) == len(identities)
    routed = provider(proxy="http://proxy.example:3128", redirects_to=["https://cdn.example"])
    assert routed.revision == provider().revision
