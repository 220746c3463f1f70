"""Callers that give up on MongoDB: `cancelling.py SCENARIO URL`. A fault is an exit status or a hang."""

import asyncio
import sys

from acoca.records.mongo.database import open_database
from acoca.records.mongo.documents import MongoDocuments


async def pass_by(count):
    for _ in range(count):
        await asyncio.sleep(0)


async def while_reading(url):
    async def keep_reading():
        while True:
            await documents.versions("provider")

    async with open_database(url) as database:
        documents = MongoDocuments(database)
        for passes in range(40):
            await documents.versions("provider")
            reader = asyncio.create_task(keep_reading())
            await pass_by(passes)
            reader.cancel()
            await asyncio.wait([reader])


async def while_waiting_for_a_server(url):
    """The first cancellation stands for the driver's own time-out."""
    for passes in range(3):
        async with open_database(url) as database:
            readers = [asyncio.create_task(MongoDocuments(database).versions("provider")) for _ in range(3)]
            await pass_by(50)
            for _ in range(2):
                for reader in readers:
                    reader.cancel()
                await pass_by(passes)
            await asyncio.wait(readers)
            assert all(reader.cancelled() for reader in readers)
            async with database._client._topology._lock:
                pass


if __name__ == "__main__":
    asyncio.run(globals()[sys.argv[1]](sys.argv[2]))
