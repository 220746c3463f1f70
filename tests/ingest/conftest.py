from contextlib import AsyncExitStack

import pytest

from tests.support.feeds import Feeds
from tests.support.ingest import running_ingest
from tests.support.mongo import mongo_url, mongod  # noqa: F401


@pytest.fixture
async def feeds():
    async with Feeds() as server:
        yield server


@pytest.fixture(params=["sqlite", pytest.param("mongo", marks=pytest.mark.slow)])
def records_url(request):
    return request.getfixturevalue("mongo_url") if request.param == "mongo" else None


@pytest.fixture
async def start(feeds, tmp_path):
    async with AsyncExitStack() as stack:
        yield lambda records_url=None, **providers: stack.enter_async_context(
            running_ingest(feeds, tmp_path, providers, records_url)
        )
