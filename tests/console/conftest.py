"""One Chromium and one platform. They last a module: Playwright's event loop would stop any async test."""

import os
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.console.pages import set_hidden
from tests.support import tools
from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform
from tests.support.sites import NAMES, Server, written_sites

MARKUP = '<img src="x" onerror="alert(1)"><u>loud</u>'
WIDTHS = (1280, 390)


def settings(feeds_url, site_urls):
    parks = {
        "address": {"path": "address", "lifetime": "1h"},
        "availability": {"path": "free", "lifetime": "1h"},
        "location": {"path": "at", "type": "point", "lifetime": "1h"},
    }
    listed = {"url": f"{feeds_url}/parks", "items": "rows", "id": "id", "cost": 0.25}
    one = {"entity": "one", "attributes": {"level": {"path": "level", "lifetime": "1h"}}}
    return {
        "admin_key": "admin-key",
        "consumers": {
            "ann": {"key": "ann-key", "slas": ["gold"]},
            "bob": {"key": "bob-key", "slas": ["silver"]},
        },
        "slas": {
            "gold": {"freshness": 0.5, "deadline": "60s", "price": 1.2, "penalty": 2},
            "silver": {"freshness": 0.1, "deadline": "60s", "price": 0.1, "penalty": 0.7},
        },
        "providers": {
            "parks": {"type": "CarPark", **listed, "attributes": parks},
            "broken": {"type": "River", "url": f"{feeds_url}/broken", **one},
            "tags": {"type": "Tag", "url": f"{feeds_url}/tags?id={{id}}", "attributes": one["attributes"]},
        },
        "cache": {"allocator": "static", "sites": written_sites(site_urls)},
    }


@pytest.fixture(scope="module")
def markup():
    return MARKUP


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    """It has keys, partitions and sites. Its 120 car parks run north from the first, whose text is markup."""
    rows = [
        {"id": f"p{n}", "address": f"{n} High Street", "free": n, "at": {"lat": 52 + n / 1e4, "lon": 4.9}}
        for n in range(120)
    ]
    rows[0] |= {"id": MARKUP, "address": MARKUP}
    rows[1] |= {"address": 2**53 + 1}
    with ExitStack() as stack:
        feeds = stack.enter_context(feeds_in_thread())
        feeds.routes |= {"parks": {"rows": rows}, "broken": Reply(500), "tags": {"level": 1}}
        sockets, urls = stack.enter_context(TemporaryDirectory()), {}
        for name in NAMES:
            server = Server(Path(sockets, name))
            stack.callback(server.kill)
            urls[name] = server.url
        yield stack.enter_context(Platform(settings(feeds.url, urls), tmp_path_factory.mktemp("console")))


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or tools.program("chromium")
    expect.set_options(timeout=30_000)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=tools.QUIET_CHROMIUM) as browser,
    ):
        yield browser


@pytest.fixture
def inspect():
    """Checks the page as it stands at both widths: it fits, and axe finds nothing.

    With CONSOLE_SCREENSHOTS set to a folder, it also saves a picture of each there.
    """

    def inspect(page, name):
        set_hidden(
            page, True
        )  # Axe takes many turns of the event loop, and the page must not change under it.
        for width in reversed(WIDTHS):
            page.set_viewport_size({"width": width, "height": 800})
            violations = Axe().run(page).response["violations"]
            if folder := os.environ.get("CONSOLE_SCREENSHOTS"):
                page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)
            assert [(each["id"], each["nodes"][0]["html"]) for each in violations] == []
            assert page.evaluate("document.documentElement.scrollWidth") == width
        set_hidden(page, False)

    return inspect


@pytest.fixture
def visit(browser):
    """Opens a page. Afterwards, any error, policy violation or request elsewhere fails the test.

    Chromium logs each failed request as an error; `failing` has the paths that are meant to fail.
    """
    faults = []

    def visit(url, key=None, failing=(), width=1280, prepare=lambda page: None):
        page = stack.enter_context(browser.new_context(viewport={"width": width, "height": 800})).new_page()
        root = url.partition("#")[0]

        def on_message(message):
            meant = message.location["url"].startswith(tuple(root + path for path in failing))
            if message.type == "error" and not (meant and message.text.startswith("Failed to load")):
                faults.append((message.text, message.location))

        page.on("console", on_message)
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url.startswith(root) or faults.append(request.url))
        page.on("request", lambda request: "-key" not in request.url or faults.append(request.url))
        stack.callback(leave, page, on_message)
        prepare(page)
        page.goto(url)
        if key:
            page.get_by_label("Key").fill(key)
            page.keyboard.press("Enter")
        return page

    def leave(page, on_message):
        """The page polls to the last, and without the test's routes its requests may fail."""
        page.evaluate("0")  # Delivers the events so far.
        page.remove_listener("console", on_message)
        page.unroute_all(behavior="wait")

    with ExitStack() as stack:
        yield visit
    assert faults == []
