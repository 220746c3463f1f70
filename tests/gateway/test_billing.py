import asyncio
import time

import pytest
from msgspec.structs import replace

from acoca.domain.asker import AskerGone
from acoca.domain.errors import ProvidersFailed, ProvidersTimedOut, QueryError, Unavailable
from acoca.gateway.billed_queries import BilledQueries
from acoca.interfaces.query import AnswerWarning, QueryRequest

PRICE = ("ann", "silver", True, 100_000)
PENALTY = ("ann", "silver", False, 700_000)
REQUEST = (
    b"POST /v1/query HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ann-key\r\nContent-Length: 4\r\n\r\npull"
)


async def test_the_reply(rig):
    rig.takes_s = 0.25
    rig.outcome = replace(
        rig.outcome, warnings=(AnswerWarning("a", "down"), AnswerWarning("b", "old", ("x",)))
    )
    reply = await rig.ask()
    assert reply.headers["content-type"] == "application/json"
    assert reply.json() == {
        "results": {"p": [{"id": "a", "big": 9007199254740993}]},
        "meta": {
            "status": "fresh",
            "cache": "hit",
            "age": 1.2,
            "freshness": 0.98,
            "valid": True,
            "sla": "silver",
            "elapsed": 0.25,
            "at": "1970-01-01T00:16:40.250000Z",
            "warnings": [
                {"provider": "a", "reason": "down"},
                {"provider": "b", "reason": "old", "entities": ["x"]},
            ],
        },
    }


@pytest.mark.parametrize(
    ("status", "takes_s", "charge"),
    [("fresh", 2, PRICE), ("fresh", 2.001, PENALTY), ("stale", 0, PENALTY), ("partial", 0, PENALTY)],
)
async def test_only_a_fresh_answer_in_time_earns(rig, status, takes_s, charge):
    rig.outcome, rig.takes_s = replace(rig.outcome, status=status), takes_s
    assert (await rig.ask()).json()["meta"]["valid"] is (charge is PRICE)
    assert rig.charges == [charge]


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (ProvidersFailed("x"), 502),
        (ProvidersTimedOut("x"), 504),
        (Unavailable("x"), 503),
        (KeyError("secret"), 500),
    ],
)
async def test_a_5xx_pays_the_penalty(rig, error, status):
    rig.outcome = error
    refusal = rig.refusal(await rig.ask())
    assert refusal.startswith(str(status)) and "secret" not in refusal
    assert rig.charges == [PENALTY]


async def test_a_wrong_query_is_placed_and_not_billed(rig):
    rig.outcome = QueryError("No 'fre'.", line=2, column=7)
    problem = (await rig.ask()).json()
    assert problem.pop("request_id")
    assert problem == {"title": "Bad Request", "status": 400, "detail": "No 'fre'.", "line": 2, "column": 7}
    assert rig.charges == []


async def test_an_answer_that_cannot_be_billed_is_withheld(rig):
    rig.journal_error = Unavailable("The disk is full.", retry_after_s=2.5)
    reply = await rig.ask()
    assert (rig.refusal(reply), reply.headers["retry-after"]) == ("503 The disk is full.", "3")


async def test_overload_is_refused_at_once_and_passes(rig):
    rig.configure(limits={"queries_in_flight": 2})
    rig.gate.clear()
    waiting = asyncio.gather(rig.ask(), rig.ask())
    await rig.until(lambda: len(rig.requests) == 2)
    refused = await rig.ask()
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    rig.gate.set()
    assert [reply.status_code for reply in [*await waiting, await rig.ask()]] == [200] * 3
    assert rig.charges == [PENALTY, PRICE, PRICE, PRICE]


@pytest.mark.parametrize(("sent", "charges"), [(REQUEST, [PRICE]), (REQUEST[:-1], [])])
async def test_a_caller_who_hangs_up_pays_once_for_a_whole_request(rig, sent, charges):
    rig.gate.clear()
    _, writer = await asyncio.open_connection("127.0.0.1", rig.port)
    writer.write(sent)
    await rig.until(lambda: rig.server_state.tasks and len(rig.requests) == len(charges))
    writer.close()
    await rig.until(lambda: not rig.server_state.connections)
    rig.gate.set()
    await rig.until(lambda: not rig.server_state.tasks)
    assert rig.charges == charges


async def test_a_query_cut_short_by_shutdown_pays_the_penalty(rig):
    rig.gate.clear()
    queries = BilledQueries(rig.config, rig, rig, lambda: 0.0)
    task = asyncio.create_task(
        queries.ask("ann", rig.config.current.slas["silver"], QueryRequest("", b"", "silver", 0))
    )
    await rig.until(lambda: rig.requests)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert rig.charges == [PENALTY]


async def test_the_wait_before_the_handler_ran_is_billed(rig):
    request = QueryRequest("pull", b"", "silver", 0.0)
    sla, queries = rig.config.current.slas["silver"], BilledQueries(rig.config, rig, rig, lambda: 0.0)
    billed = await queries.ask("ann", sla, request, received_at=time.monotonic() - 3)
    assert billed.elapsed_s >= 3 and not billed.valid
    assert rig.charges == [PENALTY]


async def test_an_evaluation_that_its_asker_left_is_not_billed(rig):
    rig.outcome = AskerGone("gone")
    await rig.ask()
    assert rig.charges == []
