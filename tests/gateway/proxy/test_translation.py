"""Which parts of a request keep its reply apart, and stay out of its source's name."""

from urllib.parse import quote

import pytest

from acoca.config.proxy import Proxy, is_private
from acoca.gateway.proxy.translation import Translator

UUID = "3f2b8c1e-7a4d-4e9b-8c55-0d1f2a3b4c5d"
BASE64 = "dGhpcyBp/cyBhIHNlY3+JldCBr/ZXkgb2Y1+Mg9xQ=="


def source_of(query="", headers=()):
    provider = Proxy.model_validate({"url": "https://api.example", "max_age": "1h"}).as_provider("sky")
    sent = [(name.encode(), value.encode()) for name, value in headers]
    return Translator("sky", provider).translate("GET", b"/a", query.encode(), sent, b"")[0].source


@pytest.mark.parametrize(
    "header",
    [
        *((name, "ann") for name in ("x-user-id", "x_tenant", "stripe-account", "openai-organization")),
        *((name, "ann") for name in ("x-username", "x-on-behalf-of", "x-request-user", "x-forwarded-email")),
        *(("x-access", value) for value in (UUID, BASE64, "Bearer ann")),
    ],
)
def test_a_header_that_says_who_is_asking_keeps_a_reply_apart(header):
    assert is_private(source_of(headers=[header]))


@pytest.mark.parametrize(
    "header",
    [
        *((name, UUID) for name in ("postman-token", "idempotency-key", "x-request-id", "if-none-match")),
        *((name, "curl/8") for name in ("user-agent", "x-amz-user-agent", "x-user-agent")),
        ("sec-fetch-user", "?1"),
        ("origin", "https://a.example"),
        ("accept", "application/vnd.github.v3+json"),
    ],
)
def test_a_header_that_clients_add_by_themselves_does_not(header):
    assert source_of(headers=[header]) == source_of()


@pytest.mark.parametrize(
    ("name", "written", "secret"),
    [
        ("variables", '{"token": "%s"}', "hunter2"),
        ("query", '{ me(apiKey: "%s") }', "hunter2"),
        ("url", "https://a.example/?token=%s", "hunter2"),
        ("code", "%s", BASE64),
        ("k", "%s", UUID),
    ],
)
def test_a_credential_within_a_parameter_is_not_in_the_sources_name(name, written, secret):
    first, second = (source_of(f"{name}={quote(written % each, safe='')}") for each in (secret, "1" + secret))
    assert secret[:7] not in str(first.bound)
    assert first != second


def test_an_ordinary_parameter_stays_readable():
    query = f"town=Oslo&id={UUID}&at=2026-01-01T10:00:00Z&path=reports/2026/quarterly/summary/northern"
    assert source_of(query).bound == (f"/a?{query}", "")
