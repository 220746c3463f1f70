"""Operating a platform from the console: what is wrong, advice, adding a provider, and purging."""

import re
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.console.pages import figure, go, rows
from tests.support.durations import SPOKEN
from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import Platform
from tests.support.sites import NAMES, Server, written_sites

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("console")]

SINCE = r"Since (\w{3} \d+, )?\d\d:\d\d"  # It has a date once midnight has passed.


def settings(feeds_url, site_urls):
    def provider(kind, path, lifetime, **keys):
        attributes = {"level": {"lifetime": lifetime}}
        return {"type": kind, "url": f"{feeds_url}/{path}", "attributes": attributes, **keys}

    return {
        "admin_key": "admin-key",
        "currency": "EUR",
        "consumers": {name: {"key": f"{name}-key", "slas": ["gold"]} for name in ("ann", "bob")},
        "slas": {"gold": {"freshness": 0.5, "deadline": "60s", "price": 1.2, "penalty": 2}},
        "providers": {
            "rivers": provider("River", "rivers?id={id}", "1h", cost=0.25),
            "tides": provider("Tide", "tides", "100ms", entity="one", cost=0.5),
            "weather": provider("Weather", "weather", "1h", entity="one", cost=0.1),
            "meters": {
                "type": "Meter",
                "ingest": {"key": "meters-key"},
                "id": "id",
                "attributes": {"level": {"lifetime": "1h"}},
            },
        },
        "proxies": {"maps": {"url": f"{feeds_url}/maps", "max_age": "1h"}},
        "cache": {"sites": written_sites(site_urls)},
    }


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    with ExitStack() as stack:
        feeds = stack.enter_context(feeds_in_thread())
        feeds.routes |= {name: {"level": 1} for name in ("rivers", "tides", "maps")} | {"weather": Reply(500)}
        sockets, sites = stack.enter_context(TemporaryDirectory()), {}
        for name in NAMES:
            sites[name] = Server(Path(sockets, name))
            stack.callback(sites[name].kill)
        config = settings(feeds.url, {name: site.url for name, site in sites.items()})
        platform = stack.enter_context(Platform(config, tmp_path_factory.mktemp("operating")))
        yield SimpleNamespace(platform=platform, feeds=feeds, sites=sites, url=f"{platform.url}/")


def ask(town, kind, entity="one", key="ann-key"):
    query = f"pull (x.level) define entity x is from {kind} where x.id = $id"
    return town.platform.ask(query, key, params={"id": entity})


def test_a_provider_is_probed_edited_saved_queried_and_removed(town, visit, inspect, markup):
    docks = [{"id": f"d{n}", "name": f"Dock {n}", "bikes": n, "seen": "2026-03-01 12:00"} for n in range(30)]
    docks[0]["name"] = markup
    town.feeds.routes["docks"] = lambda call: docks if call.headers.get("X-Token") == "s3cret" else Reply(401)
    page = visit(f"{town.url}#providers", "admin-key", failing=["console/probe", "console/providers"])
    page.get_by_role("link", name="Add a provider").click()
    expect(page.get_by_text("The provider may charge for them")).to_be_visible()
    page.get_by_label("URL").fill(f"{town.feeds.url}/docks")
    page.keyboard.press("Enter")
    expect(page.locator(".problem").first).to_contain_text("401")

    page.get_by_text("Headers, body and names").click()
    page.get_by_label("Headers").fill("X-Token: s3cret")
    page.get_by_role("button", name="Probe").click()
    expect(rows(page, "Results: Dock").first).to_contain_text(markup)
    expect(page.locator(".remarks")).to_contain_text("Probe again with a time zone")
    expect(page.locator("main img, main u")).to_have_count(0)
    editor = page.get_by_role("textbox", name="Draft")
    draft = editor.input_value()
    assert "s3cret" not in draft

    editor.fill(draft.replace("cost: 0", "cots: 0.5"))
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".problem").last).to_contain_text("Did you mean 'cost'?")
    assert editor.evaluate("e => e.value.slice(e.selectionStart, e.selectionEnd)").strip() == "cots: 0.5"
    editor.fill(draft)
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("button", name="Query it")).to_be_focused()
    editor.fill(draft.replace("cost: 0", "cost: 0.5"))
    page.get_by_role("button", name="Save").click()
    page.get_by_role("button", name="Replace it").click()
    expect(page.get_by_role("button", name="Query it")).to_be_focused()
    inspect(page, "add")
    page.keyboard.press("Enter")
    expect(figure(page, "Retrieval cost")).to_have_text("0.50")
    expect(page.get_by_role("region", name=re.compile("^Results"))).to_contain_text("Dock 1")

    go(page, "Providers")
    page.get_by_role("button", name="Remove docks").click()
    page.get_by_role("dialog").get_by_role("button", name="Remove").click()
    expect(rows(page, "Providers").filter(has_text="docks")).to_contain_text("removed")


def test_cached_sources_say_whether_they_are_fresh_and_are_sorted_and_purged(town, visit, inspect):
    def sources():
        return rows(page, "Cached sources").locator("td:first-child")

    for river in ("rhine", "aare", "rhine"):
        ask(town, "River", river).raise_for_status()
    ask(town, "Tide", key="bob-key").raise_for_status()
    town.platform.request("GET", "/proxy/maps/tile", headers={"Acoca-Key": "ann-key"}).raise_for_status()
    page = visit(f"{town.url}#cache", "admin-key")
    listed = rows(page, "Cached sources")
    expect(listed.filter(has_text="tides")).to_contain_text("stale")
    expect(listed.filter(has_text="rhine")).to_contain_text(re.compile(r"for (2\d|30) min"))
    expect(listed.filter(has_text="maps")).to_contain_text(re.compile(r"for (5\d min|1 h)"))
    inspect(page, "cache")

    page.get_by_role("button", name=re.compile("^Purge maps")).click()
    page.get_by_role("dialog").get_by_role("button", name="Purge").click()
    expect(listed.filter(has_text="maps")).to_have_count(0)
    page.set_viewport_size({"width": 390, "height": 800})
    page.get_by_label("Provider").select_option("rivers")
    page.get_by_role("button", name="Source", exact=True).press("Enter")
    expect(sources()).to_have_text(["rivers id=aare", "rivers id=rhine"])
    page.keyboard.press("Space")
    expect(sources()).to_have_text(["rivers id=rhine", "rivers id=aare"])

    page.get_by_role("button", name="Purge rivers id=rhine").click()
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    inspect(page, "purge")
    page.get_by_role("dialog").get_by_role("button", name="Purge").click()
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(sources()).to_have_text(["rivers id=aare"])
    assert ask(town, "River", "rhine").json()["meta"]["cache"] == "miss"


def test_the_overview_names_a_failing_provider_and_a_dead_site(town, visit, inspect):
    page = visit(town.url, "admin-key")
    page.get_by_role("button", name="5m").click()
    health = page.get_by_role("list", name="Health").get_by_role("listitem")
    expect(health).to_contain_text(["Nothing is wrong"])
    for _ in range(4):
        ask(town, "River", "elbe", "bob-key").raise_for_status()
    assert [ask(town, "Weather").status_code for _ in range(7)] == [502] * 7
    town.sites["south"].kill()

    expect(health.filter(has_text="'weather'").first).to_contain_text(re.compile(f"500.*{SINCE}"))
    expect(health.filter(has_text="'south'")).to_contain_text(re.compile(SINCE))
    expect(health.filter(has_text="The cache does not answer")).to_have_count(0)
    expect(page.locator("#link")).to_have_class("state bad")
    expect(figure(page, "SLA met")).to_have_class("value bad")
    expect(page.locator(".legend span", has_text="Failed").locator("b")).to_have_text(re.compile(r"^[1-9]"))
    expect(figure(page, "Money saved")).to_contain_text("EUR")
    expect(rows(page, "Spend by consumer").filter(has_text="bob")).to_be_visible()
    inspect(page, "overview")

    go(page, "Cache")
    expect(page.get_by_text("down: south")).to_be_visible()
    go(page, "Providers")
    providers = rows(page, "Providers")
    expect(providers.first).to_contain_text("weather")
    expect(providers.filter(has_text="maps")).to_contain_text("proxy")
    expect(providers.filter(has_text="meters")).to_contain_text("pushed")
    expect(rows(page, "SLAs").locator(".bar svg")).to_have_class("bad")
    inspect(page, "providers")
    page.get_by_role("button", name="Purge meters").click()
    expect(page.get_by_role("dialog")).to_contain_text("cannot be fetched again")


def test_advice_and_a_quota_are_shown_as_text_and_health_outlasts_the_records(town, visit, inspect, markup):
    """Real advice takes minutes of traffic, so these are added to the platform's reply."""

    def piece(title, change, **per_day):
        per_day = {"money": 0, "calls": 0, "answers": 0} | per_day
        text = {"title": title, "detail": "Calls to 'rivers' would fall by 46%.", "change": change}
        return {"kind": "max_age", "subject": "rivers", "per_day": per_day, "observed": 350, **text}

    def add(route):
        report = route.fetch().json()
        report["advice"] = [
            piece("Accept values 10 s older", "slas: {gold: {max_age: 20s}}", money=1040, calls=4166),
            piece(markup, markup, answers=120),
        ]
        quota = {
            "kind": "quota",
            "severity": "warning",
            "subject": "rivers",
            "title": markup,
            "detail": markup,
        }
        report["problems"] = [quota | {"since": None, "runs_out_at": "2999-03-01T14:00:00Z"}]
        route.fulfill(json=report)

    def prepare(page):
        page.route("**/v1/advice", add)
        page.route("**/v1/statistics?*", lambda route: route.fulfill(status=503, json={"detail": "Down."}))

    page = visit(town.url, "admin-key", failing=["v1/statistics"], prepare=prepare)
    expect(page.get_by_role("list", name="Health")).to_contain_text(f"{markup}{markup}")
    expect(page.get_by_text("Runs out at")).to_be_visible()
    expect(page.get_by_text("while the records are out of reach")).to_be_visible()
    page.get_by_role("link", name="See advice").click()
    pieces = page.locator(".advice")
    expect(pieces.locator(".value")).to_have_text(["1,040 EUR", "120"])
    expect(pieces.locator("code")).to_have_text(["slas: {gold: {max_age: 20s}}", markup])
    expect(pieces.first).to_contain_text("from 5 min 50 s of traffic")
    expect(page.locator("main img, main u")).to_have_count(0)
    inspect(page, "advice")

    said = "async all => all.map((await import('./console/parts/format.js')).duration)"
    assert page.evaluate(said, [seconds for seconds, _ in SPOKEN]) == [text for _, text in SPOKEN]
