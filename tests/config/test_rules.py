import json
import math
import re
from pathlib import Path

import pytest

from acoca.config import Attribute, Cache, Config, Consumer, Limits, Paging, Provider, Sla
from acoca.config.errors import DocumentError
from acoca.config.loader.document import parse_document

MANUAL = Path(__file__).parents[2] / "docs/reference/configuration.md"
BASE = {
    "type": "Park",
    "url": "https://feeds.example/p",
    "entity": "p",
    "attributes": {"free": {"lifetime": 5}},
}
LIST = {"entity": None, "id": "id"}


def parse(provider=None, **sections):
    document = {"providers": {"p": BASE | (provider or {})}} | sections
    return parse_document(json.dumps(document, indent=1), Config, name="f")


def only_fault(provider=None, **sections):
    with pytest.raises(DocumentError) as raised:
        parse(provider, **sections)
    (fault,) = raised.value.faults
    assert "hunter2" not in fault
    return fault.split(": ", 1)[1]


def free(**keys):
    return {"attributes": {"free": {"lifetime": 5, **keys}}}


@pytest.mark.parametrize(
    ("provider", "placeholders"),
    [
        (LIST, ()),
        (LIST | {"items": "@", "paging": {"cursor": "next", "parameter": "c"}}, ()),
        ({"entity": None, "url": "http://[::1]:81/{a}?b={b}&c={a}"}, ("a", "b")),
        ({"url": 'https://feeds.example/?q={"a":1}&t=${x}&u={}'}, ()),
        ({"url": None, "attributes": None, "static": {"zone": 1}}, ()),
        (free(path="not_null(a, b[1:2], c)") | {"method": "post", "timezone": "Europe/Berlin"}, ()),
    ],
)
def test_the_forms_of_a_provider(provider, placeholders):
    assert parse(provider).providers["p"].placeholders == placeholders


def test_numbers_may_be_quoted():
    config = parse({"cost": "0.1"}, version="1", cache={"capacity": "5"})
    assert (config.version, config.cache.capacity, config.providers["p"].cost_micros) == (1, 5, 100_000)


def test_sampling_is_the_default_and_the_least_lifetime():
    attributes = {"a": None, "b": {"lifetime": "1s"}, "c": {"lifetime": "1h"}, "d": {"lifetime": "static"}}
    provider = parse({"sampling": "1m", "attributes": attributes}).providers["p"]
    assert [provider.lifetime_s(name) for name in attributes] == [60, 60, 3600, math.inf]


@pytest.mark.parametrize(
    ("provider", "expected"),
    [
        ({"entity": None}, ": add entity"),
        ({"entity": None, "items": "rows"}, ".id: is required"),
        ({"id": "id"}, ".id: is for a list"),
        ({"url": "https://feeds.example/{vin}"}, ".entity: a URL with"),
        ({"url": None}, ".url: is required"),
        ({"url": "ftp://feeds.example/?key=hunter2"}, ".url: must begin with http"),
        ({"url": "https://{city}.example/"}, ".url: a query may not choose"),
        ({"url": "https://feeds.example:{port}/"}, ".url: a query may not choose"),
        ({"url": "{scheme}://feeds.example/"}, ".url: a query may not choose"),
        ({"url": "https://me:hunter2/x@feeds.example/"}, ".url: has no valid host"),
        ({"url": "https:///x"}, ".url: has no valid host"),
        (
            {"timezone": "Europe/Berln"},
            ".timezone: 'Europe/Berln' is not a time zone. Did you mean 'Europe/Berlin'",
        ),
        ({"timezone": "Europe"}, ".timezone: 'Europe' is not"),
        ({"paging": {"cursor": "c"}}, ".paging: must be one of"),
        ({"paging": {"next": "n", "offset": "o"}}, ".paging: must be one of"),
        ({"paging": {"header": "Next"}}, ".paging.header: must be Link"),
        ({"headers": {"A B": "hunter2"}}, ".headers.A B: is not a header name"),
        ({"headers": {"A": "hunter2\r\nB: 1"}}, ".headers.A: has a line break"),
        ({"headers": {"A": "1", "a": "2"}}, ".headers.a: is given twice"),
        ({"static": {"free": 1}}, ".static.free: is under attributes too"),
        ({"static": {"id": 1}}, ".static.id: every entity has"),
        ({"static": {"at": {"lat": 91, "lon": 0}}}, ".static.at: is not a point; lat must"),
        ({"static": {"at": {"lat": "nan", "lon": 0}}}, ".static.at: is not a point"),
        ({"static": {"at": {"lat": 1, "lng": 0}}}, ".static.at: is not a point"),
        ({"cost": -1}, ".cost: -1 is out of range"),
        ({"timeout": 0}, ".timeout: must be greater than 0"),
        ({"sampling": "often", "attributes": {"a": {}}}, ".sampling: 'often' is not a duration"),
        ({"attributes": {"free": {}}}, ".attributes.free.lifetime: is required; add a duration"),
        ({"attributes": {"free": {"lifetme": 1}}}, ".attributes.free.lifetme: unknown key. Did you mean"),
        (free(lifetime=0), ".attributes.free.lifetime: must be greater than 0"),
        (free(order="lat-lon"), ".attributes.free.order: applies to points only"),
        (free(path="free-spaces"), ".attributes.free.path: is not valid JMESPath"),
        (free(path=""), ".attributes.free.path: is not valid JMESPath"),
        (free(path="a | lenght(@)"), ".attributes.free.path: JMESPath has no function lenght()"),
        (free(path="length(a, b)"), ".attributes.free.path: length() takes 1"),
    ],
)
def test_a_provider_fault_is_at_its_key(provider, expected):
    assert only_fault(provider).startswith("providers.p" + expected)


def consumer(key="hunter2", slas=("default",)):
    return {"key": key, "slas": slas}


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"version": 2}, "version: must be 1"),
        ({"providers": None}, "providers: is required"),
        ({"cache": {"url": "http://:hunter2@localhost"}}, "cache.url: must begin with redis://"),
        ({"admin_key": ""}, "admin_key: must not be empty"),
        ({"consumers": {"a": consumer(slas=["defalt"])}}, "consumers.a.slas[0]: 'defalt' is not under slas"),
        ({"consumers": {"a": consumer(), "b": consumer()}}, "consumers.b.key: is the same as the key of 'a'"),
        (
            {"admin_key": "hunter2", "consumers": {"a": consumer()}},
            "consumers.a.key: is the same as admin_key",
        ),
        ({"consumers": {"a": consumer("hunter2 é")}}, "consumers.a.key: must fit in an HTTP header"),
        (
            {"providers": {"p": BASE | free(unit="m"), "q": BASE | free(unit="km")}},
            "providers.q.attributes.free.unit",
        ),
        (
            {"providers": {"p": BASE | free(type="text"), "q": BASE | free(type="time")}},
            "providers.q.attributes.free.type: provider 'p' gives it the type text",
        ),
        (
            {
                "providers": {
                    "p": BASE | free(type="integer"),
                    "q": BASE | {"attributes": {}, "static": {"free": "x"}},
                }
            },
            "providers.q.static.free: provider 'p' gives it the type integer",
        ),
    ],
)
def test_a_platform_fault_is_at_its_key(sections, expected):
    assert only_fault(**sections).startswith(expected)


def test_the_manual_has_every_key_and_a_valid_example():
    manual = MANUAL.read_text(encoding="utf-8")
    for model in (Config, Cache, Limits, Sla, Consumer, Provider, Attribute, Paging):
        for name, field in model.model_fields.items():
            assert re.search(rf"[`{{ ]{field.alias or name}[`:]", manual), name
    example = manual.split("```yaml\n")[1].split("```")[0]
    config = parse_document(example, Config, name="manual", environment={"ADMIN_KEY": "a", "APP_KEY": "b"})
    assert config.slas["live"].price_micros == 1_500_000
