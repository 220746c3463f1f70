import asyncio
import re
import threading
from urllib.parse import urljoin

from acoca.gateway import openapi


async def test_the_page_and_all_that_it_loads_come_from_the_platform_without_a_key(rig):
    page = await rig.call("GET", "/docs", None)
    policy = page.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none';")
    assert {source for rule in policy.split(";") for source in rule.split()[1:]} == {
        "'none'",
        "'self'",
        "data:",
    }
    paths = [urljoin("/docs", address) for address in re.findall(r'(?:src|href)="([^"]+)"', page.text)]
    assert all(re.match(r"/\w", path) for path in paths)
    replies = {path: (await rig.call("GET", path, None)).raise_for_status() for path in paths}
    assert "validatorUrl: null" in replies["/docs/start.js"].text
    major = re.search(r'PACKAGE_VERSION:"(\d+)', replies["/docs/swagger-ui-bundle.js"].text)[1]
    assert int(major) >= 5  # the first to read OpenAPI 3.1


async def test_no_other_file_of_the_package_is_served(rig):
    assert (await rig.call("GET", "/docs/__init__.py", None)).status_code == 404


async def test_queries_are_answered_while_the_document_is_built_once(rig, monkeypatch):
    begun, may_end, complete = [], threading.Event(), openapi._complete

    def slowly(document):
        begun.append(True)
        assert may_end.wait(30)
        complete(document)

    monkeypatch.setattr(openapi, "_complete", slowly)
    waiting = asyncio.gather(rig.call("GET", "/openapi.json"), rig.call("GET", "/v1/querry"))
    await rig.until(lambda: begun)
    assert (await rig.ask()).status_code == 200
    may_end.set()
    document, mistyped = await waiting
    assert "Problem" in document.json()["components"]["schemas"]
    assert "Did you mean '/v1/query'?" in rig.refusal(mistyped)
    assert begun == [True]
