import asyncio
import math

import pytest

from acoca.domain.asker import ASKER_HAS_GONE, AskerGone
from acoca.domain.errors import BadRequest, QueryError, TooLarge, TooManyRequests, Unavailable
from acoca.interfaces.query import Answer, AnswerWarning, QueryRequest
from acoca.rpc import settings, stream_server
from acoca.rpc.client import connect
from tests.support.ports import reserved_port
from tests.support.rpc import eventually, live_config, remote, served


def request(text):
    return QueryRequest(text, b'{"a":1}', "gold", 1.5)


def answer(text):
    return Answer(
        text.encode(), "stale", "partial", math.inf, -math.inf, (AnswerWarning("p", "old", ("e",)),)
    )


class Echo:
    def __init__(self):
        self.release = asyncio.Event()
        self.waiting = 0
        self.tasks = set()

    async def explain(self, asked):
        return []

    proxy = invalidate = push_terms = sample = refreshes = explain  # served, but never called here

    async def execute(self, asked):
        assert asked == request(asked.text)
        self.tasks.add(asyncio.current_task())
        if asked.text == "slow":
            self.waiting += 1
            await self.release.wait()
        if asked.text == "wrong":
            raise QueryError("no such type", line=3, column=7)
        return answer("x" * 2**21 if asked.text == "huge" else asked.text)


def ask_all(query, texts):
    return asyncio.gather(*(query.execute(request(text)) for text in texts), return_exceptions=True)


async def test_hits_that_are_asked_together_share_one_task():
    echo, texts = Echo(), [str(number) for number in range(500)]
    async with remote("query", echo) as query:
        assert await ask_all(query, texts) == [answer(text) for text in texts]
    assert len(echo.tasks) == 1


async def test_a_miss_does_not_hold_up_the_hits_in_its_batch():
    echo = Echo()
    async with remote("query", echo) as query:
        misses = ask_all(query, ["slow"] * 3)
        assert await ask_all(query, "ab") == [answer("a"), answer("b")]
        assert not misses.done()
        echo.release.set()
        assert await misses == [answer("slow")] * 3


async def test_a_query_that_fails_spoils_no_other(monkeypatch):
    monkeypatch.setattr(settings, "message_limit_bytes", lambda _: 3 * 2**20)
    async with remote("query", Echo()) as query:
        wrong, unencodable, huge, good = await ask_all(query, ["wrong", "\ud800", "huge", "good"])
    assert (type(wrong), wrong.detail, wrong.line, wrong.column) == (QueryError, "no such type", 3, 7)
    assert (type(unencodable), type(huge), good) == (BadRequest, TooLarge, answer("good"))


async def test_more_than_a_message_can_hold_is_split(monkeypatch):
    monkeypatch.setattr(settings, "message_limit_bytes", lambda _: 3 * 2**20)
    texts = [letter * 400_000 for letter in "abcdefghijkl"]
    async with remote("query", Echo()) as query:
        assert await ask_all(query, texts) == [answer(text) for text in texts]


async def test_queries_beyond_the_bound_are_refused_even_after_callers_hang_up():
    echo = Echo()
    async with remote("query", echo, live_config(limits={"queries_in_flight": 2})) as query:
        misses = ask_all(query, ["slow"] * 2)
        await eventually(lambda: echo.waiting == 2)
        with pytest.raises(Unavailable, match="overloaded"):
            await query.execute(request("refused by the gateway"))
        misses.cancel()
        await asyncio.gather(misses, return_exceptions=True)
        with pytest.raises(Unavailable, match="overloaded"):
            await query.execute(request("refused by the query service"))
        echo.release.set()
        assert await query.execute(request("room")) == answer("room")


async def test_a_query_has_a_deadline(monkeypatch):
    monkeypatch.setattr(settings, "deadline_s", lambda *_: 0.05)
    async with remote("query", Echo()) as query:
        for _ in range(2):
            with pytest.raises(Unavailable, match="did not answer in time"):
                await query.execute(request("slow"))


async def test_a_broken_stream_fails_its_queries_and_is_opened_again():
    echo = Echo()
    first = served("query", echo, reserved_port())
    port = await first.__aenter__()
    async with connect("query", f"127.0.0.1:{port}", live_config()) as peer:
        misses = ask_all(peer.service, ["slow"] * 2)
        await eventually(lambda: echo.waiting == 2)
        await first.__aexit__(None, None, None)
        assert [type(error) for error in await misses] == [Unavailable] * 2
        with pytest.raises(Unavailable, match="cannot be reached"):
            await peer.service.execute(request("nobody there"))
        async with served("query", echo, port):
            await peer.connected()
            assert await peer.service.execute(request("back")) == answer("back")


async def test_the_query_service_learns_that_an_asker_has_gone():
    class Patient(Echo):
        async def execute(self, asked):
            has_gone = ASKER_HAS_GONE.get()
            self.waiting += 1
            await eventually(lambda: has_gone() or self.release.is_set())
            if has_gone():
                raise AskerGone("gone")
            return answer(asked.text)

    patient = Patient()
    async with remote("query", patient) as query:
        staying = ask_all(query, "a")
        ASKER_HAS_GONE.set(lambda: patient.waiting == 2)
        with pytest.raises(BadRequest, match="gone"):
            await query.execute(request("b"))
        patient.release.set()
        assert await staying == [answer("a")]


async def test_large_answers_are_made_no_faster_than_they_are_written():
    async with remote("query", Echo()) as query:
        assert await ask_all(query, ["huge"] * 40) == [answer("x" * 2**21)] * 40


async def test_large_answers_that_end_together_are_refused_past_the_bound(monkeypatch):
    monkeypatch.setattr(stream_server, "_SMALL_ANSWER_BYTES", 0)
    monkeypatch.setattr(stream_server, "MAX_CONSUMER_BYTES", 2 * len("slow"))
    echo = Echo()
    async with remote("query", echo) as query:
        asked = ask_all(query, ["slow"] * 3)
        await eventually(lambda: echo.waiting == 3)
        echo.release.set()
        assert list(map(type, await asked)) == [Answer, Answer, TooManyRequests]
