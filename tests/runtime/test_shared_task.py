import asyncio
import json
from collections import Counter
from types import SimpleNamespace

from acoca.domain.asker import ASKER_HAS_GONE
from acoca.domain.errors import Unauthorized
from acoca.domain.request_id import REQUEST_ID
from acoca.gateway.arrival import HAS_GONE
from acoca.gateway.query_endpoint import serve_query
from acoca.runtime.shared_task import SharedTask


async def finished(running):
    while running:
        await asyncio.gather(*running)
        await asyncio.sleep(0)


async def test_jobs_that_never_wait_share_one_task_in_order():
    running, ran = set(), []
    shared = SharedTask(running)
    for number in range(5):

        async def job(number=number):
            ran.append((number, asyncio.current_task()))

        shared.start(job)
    await finished(running)
    assert [number for number, _ in ran] == [0, 1, 2, 3, 4]
    assert len({task for _, task in ran}) == 1


async def test_jobs_that_wait_hold_up_no_other_and_each_runs_once():
    running, began, ended = set(), [], []
    shared, all_began = SharedTask(running), asyncio.Event()
    for number in range(5):

        async def job(number=number):
            began.append(asyncio.current_task())
            if len(began) == 5:
                all_began.set()
            await all_began.wait()
            ended.append(number)

        shared.start(job)
    await finished(running)
    assert sorted(ended) == [0, 1, 2, 3, 4]
    assert len(set(began)) == 5  # so one job's timeout cannot cancel another


async def test_a_refused_query_leaves_neither_its_id_nor_an_earlier_connection_in_the_task():
    def refuse(*_):
        raise Unauthorized("A key is needed.")

    async def receive():
        return {"type": "http.request"}

    async def send(message):
        sent.append(message)

    sent, stats = [], SimpleNamespace(refusals=Counter())
    gateway = SimpleNamespace(access=SimpleNamespace(identify=refuse), query_stats=stats)
    ASKER_HAS_GONE.set(lambda: True)
    scope = {
        "type": "http",
        "headers": [(b"x-request-id", b"first")],
        "client": None,
        HAS_GONE: lambda: False,
    }
    await serve_query(gateway, scope, receive, send)
    assert (sent[0]["status"], json.loads(sent[1]["body"])["request_id"]) == (401, "first")
    assert (REQUEST_ID.get(), ASKER_HAS_GONE.get()()) == ("", False)
