import asyncio
import json
import urllib.error
import urllib.request

import pytest

QUERY = "pull (p.*) where p.name = 'Süd'"
AS_JSON = json.dumps({"query": QUERY}, ensure_ascii=False)


async def test_the_request_reaches_the_query_service_unchanged(rig):
    params = {"big": 2**70, "near": 7.999999999536117, "at": {"lat": 1, "lon": 2.0}, "in": ["😀"]}
    await rig.ask(None, json={"query": f"\n {QUERY}", "params": params, "sla": "gold"})
    await rig.ask(QUERY, params={"sla": "gold"})
    await rig.ask(None, json={"query": QUERY, "params": None, "sla": None})
    first, second, third = rig.requests
    assert (first.text, json.loads(first.params_json), first.sla) == (f"\n {QUERY}", params, "gold")
    assert (second.text, second.params_json, second.sla, second.arrived_at) == (QUERY, b"", "gold", 1000)
    assert (third.params_json, third.sla) == (b"", "silver")


async def test_a_body_is_read_however_it_was_saved_and_labelled(rig):
    ways = [
        ("utf-8", None),
        ("utf-8", "application/x-www-form-urlencoded"),
        ("utf-8", "application/json"),
        ("utf-8", "text/plain; charset=UTF-8"),
        ("utf-8-sig", "text/plain; charset=latin-1"),
        ("utf-16", None),
        ("utf-16-le", "text/plain; charset=utf-16"),
        ("utf-16-be", None),
        ("utf-32", None),
        ("cp1252", 'text/plain; Charset="windows-1252"'),
    ]
    for encoding, content_type in ways:
        for text in (QUERY, AS_JSON):
            reply = await rig.ask(
                text.encode(encoding), headers=content_type and {"Content-Type": content_type}
            )
            assert reply.status_code == 200, (encoding, reply.text)
            assert rig.requests.pop().text == QUERY


async def test_bad_bodies_are_explained_and_not_billed(rig):
    deep = '{"query": "q", "params": {"a": %s}}'
    for body, expected in [
        (b"", "query is empty"),
        (b"pull \xff", "not valid UTF-8 at position 5"),
        (b"pull \xed\xa0\x80", "not valid UTF-8"),
        (b"\xff\xfep\0\0\xd8", "not valid UTF-16"),
        ('{"query": "\\ud800"}', "lone surrogate"),
        ('{"query": "q", "params": {"a": "\\udc00"}}', "lone surrogate"),
        ('{"query": "q", "parms": {}}', "Unknown field 'parms'. Did you mean 'params'?"),
        ('{\n"query": "q",}', "not valid JSON"),
        ('{"query": 3}', "$.query"),
        ('{"query": "q", "params": [1]}', "$.params"),
        ('{"query": "q", "params": {"a": 1e999}}', "out of range"),
        ('{"query": "q", "params": {"a": NaN}}', "cannot be used"),
        (deep % ("9" * 5000), "too many digits"),
        ("{}", "missing required field `query`"),
        ('["q"]', "Expected `object`"),
        (deep % ("[" * 64 + "]" * 64), "nested too deeply"),
        (deep % ("[" * 200_000), "nested too deeply"),
        ("[" * 200_000, "nested too deeply"),
    ]:
        refusal = rig.refusal(await rig.ask(body))
        assert refusal.startswith("400") and expected in refusal, refusal
    assert rig.requests == rig.charges == []


async def test_bad_headers_and_parameters(rig):
    for request, expected in [
        ({"headers": {"Content-Type": "text/plain; charset=klingon"}}, "400 Unknown charset"),
        ({"headers": {"Content-Type": "text/plain; charset=zlib"}}, "400 Unknown charset"),
        ({"headers": {"Content-Type": "text/plain; charset=punycode"}}, "400 Unknown charset"),
        (
            {"headers": {"Content-Type": "text/plain; charset=utf-7"}, "content": "+2AA-"},
            "400 The body is not",
        ),
        ({"headers": {"Content-Encoding": "gzip"}}, "400 A compressed body"),
        ({"params": "SLA=gold"}, "400 Unknown parameter 'SLA'. Did you mean 'sla'?"),
        ({"params": "sla=gold&sla=silver"}, "given twice"),
        ({"params": "sla=gold", "content": '{"query": "q", "sla": "silver"}'}, "different SLAs"),
    ]:
        assert expected in rig.refusal(await rig.ask(**request))


async def test_size_limits(rig):
    async def chunks():
        for _ in range(40):
            yield b" " * 2**16

    assert (await rig.ask(None, json={"query": "\x01" * 2**16})).status_code == 200
    assert "413 The query is 65538 bytes" in rig.refusal(await rig.ask("é" * (2**15 + 1)))
    assert "413 The request body" in rig.refusal(await rig.ask(b" " * (2**20 + 1)))
    assert "413 The request body" in rig.refusal(await rig.ask(chunks()))
    assert len(rig.charges) == 1


@pytest.mark.parametrize(("key", "status"), [("ann-key", 413), ("wrong", 401)])
async def test_a_client_that_sends_everything_before_reading_sees_its_refusal(rig, key, status):
    url = f"http://127.0.0.1:{rig.port}/v1/query"
    request = urllib.request.Request(url, bytes(20 * 2**20), {"Authorization": f"Bearer {key}"})
    with pytest.raises(urllib.error.HTTPError) as refused:
        await asyncio.to_thread(urllib.request.build_opener(urllib.request.ProxyHandler({})).open, request)
    refused.value.close()
    assert refused.value.code == status


@pytest.mark.parametrize(("offered", "kept"), [("trace-1.a", True), ('a" b', False), ("x" * 129, False)])
async def test_a_sane_request_id_is_kept_and_any_other_replaced(rig, offered, kept):
    headers = {"X-Request-ID": offered}
    answered = await rig.ask(headers=headers)
    refused = [
        await rig.ask(key="wrong", headers=headers),
        await rig.call("GET", "/nowhere", headers=headers),
    ]
    ids = [reply.headers["x-request-id"] for reply in (answered, *refused)]
    assert ids == [rig.requests[0].request_id, *(reply.json()["request_id"] for reply in refused)]
    assert (ids.count(offered), len(set(ids))) == ((3, 1) if kept else (0, 3))
