"""What the views make of given replies. No platform runs, so no figure changes under a test."""

import mimetypes
import re
from datetime import UTC, datetime
from importlib.resources import files
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.console.pages import figure, go, rows, run
from tests.support.feeds import Reply, feeds_in_thread
from tests.support.platform import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("views")]

NOW = datetime(2026, 3, 15, 12, tzinfo=UTC).timestamp()
NONE = "\N{EN DASH}"
DOWN = Reply(503, {"detail": "It is unavailable."})
GOLD = {
    "name": "gold",
    "max_age": None,
    "freshness": 0.9,
    "deadline": 1,
    "priced": True,
    "price": 2,
    "penalty": 3,
}
UNPRICED = GOLD | {"name": "plain", "priced": False, "price": 1, "penalty": 1}


def ago(seconds):
    return datetime.fromtimestamp(NOW - seconds, UTC).isoformat()


def billed(**sums):
    names = "queries valid earnings penalties retrievals retrieval_cost cache_cost return"
    return dict.fromkeys([*names.split(), "caused_retrievals", "caused_cost"], 0) | {"rows": []} | sums


def counted(queries=0, failed=0, saved=0, **more):
    saving = {"money": saved, "retrieval_cost": saved, "cache_cost": 0, "penalties": 0, "earnings": 0}
    return {
        "queries": queries,
        "status": {"fresh": queries - failed, "stale": 0, "partial": 0, "error": failed},
        "saved": saving | {"calls": 0, "timely_answers": 0},
        "since": ago(60),
        "bucket": 5,
        "rows": [],
    } | more


def answered(found, **meta):
    fresh = {"status": "fresh", "cache": "hit", "age": 1, "freshness": 1, "valid": True, "elapsed": 0.01}
    return {"results": {"e": found}, "meta": fresh | {"sla": "gold", "warnings": []} | meta}


def reported(provider, **health):
    return {"provider": provider, "state": "healthy", "requests": 1, "failures": 0} | health


@pytest.fixture
def feeds():
    with feeds_in_thread() as feeds:
        yield feeds


@pytest.fixture
def console(feeds, visit):
    """The console's files, and `replies` by path. A reply may be a function of the request's parameters."""
    session = {"consumer": "(admin)", "has_key": False, "admin": True, "writes": True, "slas": [GOLD]}
    session |= {"now": NOW, "uptime": 60, "currency": "EUR"}
    replies = {
        "console/session": session,
        "console/examples": {"examples": []},
        "v1/types": {"types": []},
        "v1/advice": {"problems": [], "advice": [], "collecting": [], "unchecked": []},
        "v1/statistics": counted(),
        "v1/ledger": billed(),
        "v1/consumers": {"consumers": []},
        "v1/providers": {"providers": [{"name": "parks", "type": "Park", "origin": "file", "url": "/"}]},
        "v1/health/providers": {"providers": [reported("parks")]},
        "v1/explain": {"plan": [], "calls": 0, "cost": 0},
    }

    def serve(call):
        path = call.request.path[1:] or "console/index.html"
        if (reply := replies.get(path)) is not None:
            return reply(call.query) if callable(reply) else reply
        body = files("acoca.gateway").joinpath(path).read_bytes()
        return Reply(200, body, {"Content-Type": mimetypes.guess_type(path)[0]})

    def open_view(view, failing=()):
        return visit(f"{feeds.url}/#{view}", failing=failing)

    feeds.routes |= dict.fromkeys(("", "console", "v1"), serve)
    return SimpleNamespace(session=session, replies=replies, open=open_view)


def cells(page, table):
    """The texts of its first row, by column."""
    expect(rows(page, table).first).to_be_visible()
    pairs = "cells => cells.map(cell => [cell.dataset.label, cell.textContent])"
    return dict(rows(page, table).first.locator("td").evaluate_all(pairs))


def test_an_sla_without_a_price_earns_no_money(console):
    console.session["slas"] = [UNPRICED]
    console.replies["v1/ledger"] = billed(rows=[billed(consumer="ann", sla="plain", queries=7, earnings=7)])
    console.replies["v1/query"] = answered([], sla="plain")
    page = console.open("query", failing=["v1/query"])
    run(page, "pull")
    expect(figure(page, "Answer")).to_have_text("Valid")
    expect(page.locator("main")).not_to_contain_text(re.compile(r"1\.00(?!; the SLA)"))
    console.replies["v1/query"] = Reply(502, {"detail": "No provider answered."})
    run(page, "pull")
    expect(page.locator(".problem")).to_have_text("No provider answered.")

    go(page, "Providers")
    assert cells(page, "Consumers")["Answers"] == "7"
    columns = {*cells(page, "Consumers"), *cells(page, "SLAs")}
    assert columns.isdisjoint({"Earnings", "Penalties", "Net", "Price", "Penalty"})


def test_totals_say_when_they_count_answers_without_a_price(console):
    console.session["slas"] = [UNPRICED, GOLD]
    page = console.open("overview")
    expect(page.get_by_text("An SLA with no price counts 1")).to_be_visible()
    go(page, "Providers")
    assert [cells(page, "SLAs")[name] for name in ("SLA", "Price", "Penalty", "Net")] == [
        "plain",
        *[NONE] * 3,
    ]
    expect(rows(page, "SLAs").last).to_contain_text("2.003.00")
    expect(page.get_by_text("An SLA with no price counts 1")).to_be_visible()


def test_rounding_hides_no_failure(console):
    console.replies["v1/ledger"] = billed(queries=100_000, valid=99_960)
    console.replies["v1/statistics"] = counted(100_000, failed=40, late_rate=0, hit_rate=1)
    console.replies["v1/query"] = answered([], status="stale", valid=False, freshness=0.897)
    page = console.open("overview")
    expect(figure(page, "SLA met")).to_have_text(">99.9%")
    expect(page.locator(".legend b")).to_contain_text(["<0.1%", "0%", "0%", "100%"])
    go(page, "Query")
    run(page, "pull")
    expect(page.get_by_text("freshness 0.89; the SLA asks freshness 0.9")).to_be_visible()


def test_advice_says_what_a_change_would_lose(console):
    per_day = {"money": 5, "calls": 20, "answers": -30}
    piece = {"title": "Pace it", "detail": "", "change": "pace: true", "per_day": per_day, "observed": 60}
    console.replies["v1/advice"]["advice"] = [piece]
    expect(console.open("advice").locator(".gain p").last).to_have_text("30 fewer answers valid")


def point_at_the_end(page, chart):
    """The legend, with the pointer on the chart's last values."""
    chart = page.locator(".chart", has=page.get_by_role("img", name=chart))
    area = chart.locator(".u-over")
    area.hover()  # It waits for the layout.
    area.hover(position={"x": area.bounding_box()["width"] - 2, "y": 20})
    expect(chart.locator("time")).to_be_visible()
    return chart.locator(".legend")


def test_the_saving_ends_at_its_total_though_some_was_spent_without_queries(console):
    spent = [billed(start=ago(50), retrieval_cost=1), billed(start=ago(20), retrieval_cost=3, cache_cost=2)]
    console.replies["v1/ledger"] = billed(rows=spent)
    console.replies["v1/statistics"] = counted(9, saved=5, rows=[counted(9, saved=10, start=ago(50))])
    legend = point_at_the_end(console.open("overview"), "The saving")
    expect(legend.locator("b")).to_have_text(["5.00", "7.00", "0.00"])


def test_a_saving_that_is_not_known_is_not_drawn_as_zero(console):
    console.replies["v1/statistics"] = counted() | {"saved": None}
    legend = point_at_the_end(console.open("overview"), "The saving")
    expect(legend.locator("b")).to_have_text([NONE] * 3)


def test_a_point_in_a_long_period_has_its_date(console):
    console.replies["v1/statistics"] = counted(since=ago(7 * 86_400), bucket=10_800)
    legend = point_at_the_end(console.open("overview"), "The saving")
    expect(legend.locator("time")).to_have_text(re.compile(r"^Mar 1[56], \d\d:"))  # in any time zone


def test_the_health_of_providers_outlasts_the_records(console):
    console.replies["v1/statistics"] = DOWN
    page = console.open("providers", failing=["v1/statistics"])
    parks = cells(page, "Providers")
    assert parks["Health"] == "healthy"
    assert {*parks, *cells(page, "SLAs")}.isdisjoint({"Calls", "Spend", "Answers", "Net"})
    expect(page.get_by_text("while the records are out of reach")).to_be_visible()


def test_a_proxy_is_not_called_removed_while_the_resolver_is_down(console):
    console.replies["v1/health/providers"] = DOWN
    console.replies["v1/ledger"] = billed(rows=[billed(provider="maps", retrievals=1)])
    page = console.open("providers", failing=["v1/health/providers"])
    expect(rows(page, "Providers").locator(".state")).to_have_text(["unknown", "unknown"])


def test_health_stays_current_over_a_long_period_whose_records_are_read_once(console):
    asked = []
    console.replies["v1/statistics"] = lambda query: asked.append(dict(query)) or counted()
    page = console.open("providers")
    month = {"since": str(int(NOW) - 30 * 86_400), "by": "sla"}
    console.replies["v1/ledger"] = lambda _: billed(
        rows=[billed(provider="parks", retrievals=int(month in asked))]
    )
    page.get_by_role("button", name="30d").click()
    expect(rows(page, "Providers").locator("[data-label=Calls]")).to_have_text("1")
    console.replies["v1/health/providers"] = {"providers": [reported("parks", state="failing")]}
    expect(rows(page, "Providers").locator(".state")).to_have_text("failing")
    assert asked.count(month) == 1


def test_names_that_javascript_knows_are_names_like_any_other(console):
    console.replies["v1/query"] = answered([{"id": "a", "constructor": "Lotus", "valueOf": 1}, {"id": "b"}])
    page = console.open("query")
    page.get_by_label("Parameters").fill('{"constructor": "Lotus"}')
    run(page, "pull")
    expect(rows(page, "Results: e").locator("td")).to_have_text(["a", "Lotus", "1", "b", "null", "null"])


def cache_of(*requests):
    totals = (
        "hits partial_hits misses size_bytes max_bytes entities capacity sources entity_evictions refusals"
    )
    source = {"provider": "maps", "entities": 1, "attributes": [], "age": 9.75, "lifetime": 10}
    items = [source | {"bound": {"request": each, "variant": ""}} for each in requests]
    return dict.fromkeys(totals.split(), 0) | {"services": [], "matching": len(items), "items": items}


def test_sources_with_long_names_can_be_told_apart_before_a_purge(console):
    first, second = (f"/v2/{'forecast/' * 20}?town={town}" for town in ("aarau", "bern"))
    console.replies["v1/cache"] = cache_of(second, first)
    page = console.open("cache")
    assert cells(page, "Cached sources")["Fresh"] == "for 250 ms"
    page.get_by_role("button", name="Source", exact=True).click()
    expect(rows(page, "Cached sources").first.get_by_title(first)).to_be_visible()
    rows(page, "Cached sources").first.get_by_role("button").click()
    expect(page.get_by_role("dialog").get_by_role("heading")).to_have_text(f"Purge maps request={first}?")
    assert page.get_by_role("dialog").evaluate("dialog => dialog.scrollWidth <= dialog.clientWidth")


def test_the_cache_is_filtered_only_by_providers_in_force(console):
    console.replies["v1/cache"] = cache_of()
    console.replies["v1/providers"]["providers"] += [
        {"name": "docks", "origin": "api", "conflict": "A clash."}
    ]
    expect(console.open("cache").locator("option")).to_have_text(["All providers", "parks"])


def test_a_read_keeps_its_buckets_if_another_period_is_chosen_meanwhile(console):
    month, buckets = ago(30 * 86_400), {}
    console.replies["v1/statistics"] = lambda query: (
        counted(since=month, bucket=43_200) if query["bucket"] == "43200s" else counted()
    )

    def ledger(query):
        if "bucket" in query:
            buckets[query["since"]] = query["bucket"]
        return billed()

    console.replies["v1/ledger"] = ledger
    page = console.open("overview")
    page.get_by_role("button", name="5m").evaluate(
        """button => {
          const send = fetch;
          window.fetch = (url, options) => (url.includes("43200s") && button.click(), send(url, options));
        }"""
    )
    page.get_by_role("button", name="30d").click()
    assert wait_until(lambda: buckets.get(month)) == "21600s"
