import json
from urllib.parse import parse_qsl
from xml.etree import ElementTree

import pytest
from pydantic import ValidationError

from acoca.config import Config, Provider
from acoca.config.loader.document import parse_document
from acoca.diagnostics.config_warnings import config_warnings
from tests.support.resolver import many, one, template

AWKWARD = 'a", "b": \\ {v} &c=<é>\'\n'


async def send(rig, value, settings=None, **more):
    rig.feeds.routes["a"] = {"free": 1}
    rig.configure(a=template("/a", method="POST", parameters={"v": settings or {}}, **more))
    assert (await rig.snapshot("a", value)).ids == [value]
    return rig.feeds.calls["a"][-1]


@pytest.mark.parametrize(
    ("body", "read"),
    [
        ({"a": ["{v}"]}, lambda sent: json.loads(sent)["a"][0]),
        ({"a": {"v": None}}, lambda sent: json.loads(sent)["a"]),
        ({"a": "it's {v}"}, lambda sent: json.loads(sent)["a"].removeprefix("it's ")),
        ({"{v}": 1}, lambda sent: "".join(json.loads(sent))),
        ('{"a": "{v}"}', lambda sent: json.loads(sent)["a"]),
        ('{"a": {v}}', lambda sent: json.loads(sent)["a"]),
        ({"query": '{p(id: "{v}") {v}}'}, lambda sent: json.loads(json.loads(sent)["query"][7:-6])),
        ("query {p(id: {v}) {v}}", lambda sent: json.loads(sent[13:-6])),
        ("k=1&a={v}", lambda sent: dict(parse_qsl(sent))["a"]),
        ("<a>{v}</a>", lambda sent: ElementTree.fromstring(sent).text),
        ("{v}", lambda sent: sent),
    ],
)
async def test_a_value_in_the_body_stays_one_value(rig, body, read):
    assert read((await send(rig, AWKWARD, body=body)).body.decode()) == AWKWARD


async def test_a_value_stays_within_single_quotes(rig):
    call = await send(rig, "d'Or", body={"filter": "name eq '{v}'"})
    assert json.loads(call.body) == {"filter": "name eq 'd''Or'"}


@pytest.mark.parametrize(
    ("value", "settings", "quoted", "unquoted"),
    [
        ("7", {}, "7", 7),
        ("007", {}, "007", "007"),
        ("7", {"type": "text"}, "7", "7"),
        ("-0.5", {"type": "number"}, -0.5, -0.5),
        ("51.51", {"round": 2}, 51.51, 51.51),
        ("true", {"type": "boolean"}, True, True),
    ],
)
async def test_the_type_of_a_value_in_json(rig, value, settings, quoted, unquoted):
    call = await send(rig, value, settings, body=["{v}", {"v": None}, "{other}"])
    assert json.loads(call.body) == [quoted, unquoted, "{other}"]


async def test_a_value_in_headers(rig):
    call = await send(rig, 'a"; b', headers={"X-Site": "{v}", "X-Tag": 'n="{v}"', "Cookie": "s={v}"})
    sent = [call.headers[name] for name in ("X-Site", "X-Tag", "Cookie")]
    assert sent == ['a"; b', 'n="a\\"; b"', "s=a%22%3B%20b"]


@pytest.mark.parametrize(
    ("value", "more"),
    [
        ("a\r\nX-Other: 1", {"headers": {"X-Site": "{v}"}, "parameters": {"v": {}}}),
        ("north", {"body": ["{v}"], "parameters": {"v": {"type": "number"}}}),
    ],
)
async def test_a_value_that_cannot_be_sent_names_no_entity(rig, feeds, value, more):
    rig.configure(a=template("/a", method="POST", **more))
    assert ((await rig.snapshot("a", value)).ids, feeds.total_calls) == ([], 0)


async def test_a_value_can_be_part_of_the_id(rig, feeds):
    feeds.routes["a"] = {"rows": [{"id": "12:00", "free": 1}]}
    rig.configure(a=many(url="/a/{city}/{unit}", parameters={"city": {"in_id": True}}))
    assert (await rig.snapshot("a", "a/b", "c")).ids == ["a%2Fb/12:00"]


async def test_a_time_window_is_filled_at_each_retrieval_of_the_same_source(rig, feeds):
    feeds.routes["a"] = {"free": 1}
    parameters = {
        "from": {"time": "now - 1h"},
        "day": {"time": "now + 1h", "format": "%Y-%m-%d %H"},
        "to": {"time": "now", "format": "epoch_ms"},
    }
    request = {"url": "/a?from={from}&day={day}", "method": "POST", "body": {"to": "{to}"}}
    rig.configure(a=one(**request, parameters=parameters, timezone="Europe/Oslo"))
    first = await rig.snapshot("a")
    rig.now += 60
    assert (await rig.snapshot("a")).source == first.source
    assert [(*call.query.values(), json.loads(call.body)["to"]) for call in feeds.calls["a"]] == [
        ("2023-11-14T21:13:20Z", "2023-11-15 00", 1_700_000_000_000),
        ("2023-11-14T21:14:20Z", "2023-11-15 00", 1_700_000_060_000),
    ]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"parameters": {"w": {}}}, "is not used"),
        ({"parameters": {"v": {"in_id": True}}}, "the id already"),
        ({"parameters": {"v": {"time": "yesterday"}}}, "now - 1h"),
        ({"parameters": {"v": {"format": "epoch"}}}, "format of a time"),
        ({"parameters": {"v": {"time": "now", "round": 0}}}, "this one is a time"),
        ({"parameters": {"v": {}}, "headers": {"Host": "{v}"}}, "choose the host"),
        ({"paging": {"page": "p", "in": "body"}}, "method: POST"),
        ({"paging": {"next": "n", "in": "body"}}, "a link is a URL"),
    ],
)
def test_faults_in_the_configuration(more, message):
    with pytest.raises(ValidationError, match=message):
        Provider.model_validate(template("https://api.example/{v}", **more))


@pytest.mark.parametrize(
    ("written", "warned"),
    [
        ('body: {site: "{site}"}', ["body"]),
        ("body: {site: {site}}", ["body"]),
        ("""body: {query: '{a(b: "{site}") {free}}'}""", ["body"]),
        ('headers: {X-Site: "{site}"}', ["headers"]),
        ('body: {site: "{site}"}, parameters: {site: {}}', []),
        ('body: {query: "query Q($a: ID) {a(b: $a) {free} c{id}}", variables: {a: null}}', []),
        ('body: "{lots{id}}"', []),
    ],
)
def test_check_warns_of_a_placeholder_that_is_not_listed(written, warned):
    text = f"providers: {{a: {{type: P, url: 'https://api.example/{{x}}', method: POST, {written}}}}}"
    config = parse_document(text, Config, name="file", environment={})
    assert [issue.path[-1] for issue in config_warnings(config, text)] == warned
