import asyncio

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
