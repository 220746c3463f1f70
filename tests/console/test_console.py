import re

import pytest
from playwright.sync_api import expect

from tests.console.pages import figure, go, rows, run, set_hidden
from tests.support.platform import Platform, wait_until

pytestmark = pytest.mark.xdist_group("console")

PARKS = "pull (p.*) define entity p is from CarPark"


def requests_to(platform, provider):
    reports = platform.request("GET", "/v1/health/providers", "admin-key").json()["providers"]
    return next(each["requests"] for each in reports if each["provider"] == provider)


def test_files_need_no_key_and_come_under_the_policy(platform):
    for path, kind in (("/", "text/html"), ("/console/main.js", "text/javascript")):
        reply = platform.request("GET", path)
        policy = reply.headers["content-security-policy"]
        assert reply.headers["content-type"] == f"{kind}; charset=utf-8"
        assert reply.headers["x-content-type-options"] == "nosniff"
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert set(re.findall("'(.*?)'", policy)) == {"none", "self", "script"}
        assert (
            platform.request("GET", path, headers={"If-None-Match": reply.headers["etag"]}).status_code == 304
        )
    for name in ("index.html", "views", "nothing.js", "..%2Fapp.py"):
        assert platform.request("GET", f"/console/{name}").status_code == 404


def test_a_caller_learns_only_its_own_slas_and_the_examples_that_fit(platform):
    assert list(platform.request("GET", "/console/session").json()) == ["refusal"]
    assert platform.request("GET", "/console/session", "ann-key").json()["slas"] == [
        {
            "name": "gold",
            "max_age": None,
            "freshness": 0.5,
            "deadline": 60,
            "priced": True,
            "price": 1.2,
            "penalty": 2,
        }
    ]
    assert platform.request("GET", "/console/examples").status_code == 401
    examples = platform.request("GET", "/console/examples", "ann-key").json()["examples"]
    assert [example["title"] for example in examples] == ["Q1. Car parks with free slots"]


@pytest.mark.slow
def test_keys(platform, visit):
    for key in ("ann-key", "bob-key", "bob-key", "bob-key"):
        platform.ask(PARKS, key).raise_for_status()
    page = visit(f"{platform.url}/", "wrong-clé-€")
    expect(page.get_by_text("The key is not known.")).to_be_visible()
    expect(page.get_by_label("Key")).to_be_focused()

    page.keyboard.type("bob-key\n")
    page.get_by_role("button", name="1h").click()
    expect(figure(page, "Earnings")).to_have_text("0.30")
    expect(figure(page, "Retrieval cost")).to_have_count(0)
    go(page, "Providers")
    expect(rows(page, "Consumers")).to_have_text([re.compile("^bob3100%")])

    page.reload()
    go(page, "Cache")
    expect(page.get_by_role("heading", name="Cache needs the admin key")).to_be_visible()
    page.get_by_label("Key").fill("admin-key")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="What is held")).to_be_visible()
    assert page.evaluate("[Object.values(sessionStorage), localStorage.length]") == [["admin-key"], 0]

    page.get_by_role("button", name="Forget key").click()
    expect(page.get_by_role("heading", name="This platform needs a key")).to_be_visible()
    assert page.evaluate("sessionStorage.length") == 0


def test_the_overview_agrees_with_the_ledger_behind_a_path_prefix(platform, visit):
    def forward(route):
        route.fulfill(response=route.fetch(url=route.request.url.replace("/some/prefix", "", 1)))

    before = platform.ledger(consumer="ann")["queries"]
    for _ in range(4):
        platform.ask(PARKS).raise_for_status()
    platform.settled_ledger(before + 4, consumer="ann")
    # Calls reach the ledger by another way than answers do.
    wait_until(lambda: platform.ledger(provider="parks")["retrievals"] == requests_to(platform, "parks"))
    bill = platform.ledger()

    def counted():
        statistics = platform.request("GET", "/v1/statistics", "admin-key").json()
        return statistics["queries"] == bill["queries"] and statistics["saved"]

    saved = wait_until(counted)
    page = visit(
        f"{platform.url}/some/prefix/",
        "admin-key",
        failing=["console/icon.svg"],  # Playwright does not route a tab's icon.
        prepare=lambda page: page.route("**/*", forward),
    )
    page.get_by_role("button", name="24h").click()
    expect(page.get_by_text("Last 24 h")).to_be_visible()
    expect(figure(page, "Return")).to_have_text(f"{bill['return']:+.2f}")
    expect(figure(page, "Retrieval cost")).to_have_text(f"{bill['retrieval_cost']:.2f}")
    expect(figure(page, "Money saved")).to_have_text(f"{saved['money']:.2f}")
    expect(figure(page, "Calls saved")).to_have_text(str(saved["calls"]))
    expect(page.locator("canvas")).to_have_count(5)
    chart = page.locator(".chart").last
    expect(chart.locator("b").nth(1)).to_have_text(f"{bill['earnings']:.2f}")

    def earnings_twelve_hours_ago():
        chart.locator(".u-over").hover()  # Each time, since a problem that comes or goes moves the chart.
        return chart.locator("b").nth(1).inner_text()

    wait_until(lambda: earnings_twelve_hours_ago() == "0.00")


@pytest.mark.slow
def test_an_answer_stays_text_and_is_paged_and_plotted(platform, visit, markup):
    page = visit(f"{platform.url}/#query", "admin-key")
    expect(page.get_by_role("textbox", name="Query")).to_have_value(re.compile("^// Q1"))
    page.get_by_label("SLA").select_option("silver")
    page.get_by_label("Parameters").fill('{"most": 100}')
    run(page, f"{PARKS} where p.availability < $most sort by p.availability // {markup}")

    expect(figure(page, "Price earned")).to_have_text("+0.10")
    expect(rows(page, "Results: p")).to_have_count(50)
    expect(rows(page, "Results: p").first.locator("td")).to_have_text([markup, markup, "0", "52, 4.9"])
    expect(rows(page, "Results: p").nth(1)).to_contain_text("9007199254740993")
    expect(rows(page, "Explanation")).to_contain_text(["parks"])
    heights = page.locator(".plot circle").evaluate_all("marks => marks.map(mark => mark.cy.baseVal.value)")
    assert len(set(heights)) == 100
    assert heights == sorted(heights, reverse=True)
    page.get_by_role("button", name="Next").click()
    expect(rows(page, "Results: p").first).to_contain_text("50 High Street")

    page.get_by_label("Parameters").fill("")
    run(page, f"pull (t.level as `{markup}`, t.level) define entity t is from Tag where t.id = '{markup}'")
    expect(rows(page, "Results: t")).to_contain_text([markup])
    expect(page.get_by_role("columnheader", name=markup)).to_be_visible()
    expect(page.locator("main img, main u")).to_have_count(0)
    go(page, "Cache")
    expect(rows(page, "Cached sources").filter(has_text="tags")).to_contain_text(markup[:40])
    expect(page.locator("main img, main u")).to_have_count(0)


@pytest.mark.slow
def test_a_mistake_is_marked_in_place(platform, visit):
    page = visit(f"{platform.url}/#query", "admin-key", failing=["v1/explain", "v1/query"])
    editor, mark = page.get_by_role("textbox", name="Query"), page.locator(".editor mark")
    run(page, f"{PARKS}\nwhere p.address = '🚲🚲🚲' and p.fre > 1")
    expect(page.locator(".problem")).to_contain_text("Line 2, column 31: CarPark has no attribute 'fre'")
    expect(mark).to_have_text("fre")
    assert editor.evaluate("input => input.value.slice(input.selectionStart)") == "fre > 1"
    page.keyboard.type("x")
    expect(mark).to_have_count(0)

    run(page, f"{PARKS} where")
    expect(mark).to_be_visible()
    page.get_by_label("Parameters").fill("[1]")
    page.keyboard.press("Enter")
    expect(page.locator(".problem")).to_contain_text("must be a JSON object")

    page.get_by_label("Parameters").fill("")
    run(page, "pull (r.level) define entity r is from River")
    expect(page.locator(".problem")).to_contain_text("This pays a penalty of 2.00.")
    go(page, "Providers")
    expect(rows(page, "Providers").filter(has_text="broken")).to_contain_text(re.compile("Failed .*500"))


@pytest.mark.slow
def test_the_keyboard_keeps_its_place_while_figures_change(platform, visit):
    page = visit(f"{platform.url}/", "admin-key")
    page.get_by_role("link", name="Overview").focus()
    for key in ("Tab", "Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(rows(page, "Providers")).to_have_count(3)
    header = page.get_by_role("region", name="Providers").get_by_role("button", name="Provider")
    for _ in range(60):
        page.keyboard.press("Tab")
        if header.evaluate("button => button === document.activeElement"):
            break
    page.keyboard.press("Enter")
    expect(rows(page, "Providers").locator("b")).to_have_text(["broken", "parks", "tags"])

    calls = rows(page, "Providers").last.locator("td").nth(6)
    before = requests_to(platform, "tags")
    expect(calls).to_have_text(str(before))
    platform.ask("pull (t.level) define entity t is from Tag where t.id = 'new'").raise_for_status()
    expect(calls).to_have_text(str(before + 1))
    expect(header).to_be_focused()


@pytest.mark.slow
def test_sites_and_partitions_are_shown(platform, visit, inspect):
    page = visit(f"{platform.url}/#query", "admin-key")
    run(page, PARKS)
    expect(page.locator(".plot")).to_be_visible()
    inspect(page, "query")
    go(page, "Cache")
    expect(page.locator(".topology .name")).to_have_text(["north", "hub", "south"])
    expect(page.locator(".topology .link")).to_have_count(2)
    expect(rows(page, "Services").filter(has_text="CarPark")).to_contain_text("120 of 1,000")


@pytest.mark.slow
def test_nothing_is_polled_while_the_page_is_hidden(platform, visit):
    def requests_after_a_minute():
        page.clock.run_for(60_000)
        return page.evaluate("started")

    page = visit(f"{platform.url}/#query", "ann-key", prepare=lambda page: page.clock.install())
    expect(page.locator("#link")).to_have_text("Live")
    set_hidden(page, True)
    page.evaluate("() => { window.started = 0; window.fetch = () => new Promise(() => started++) }")
    assert requests_after_a_minute() == 0
    set_hidden(page, False)
    assert requests_after_a_minute() == 1


@pytest.mark.slow
def test_an_empty_platform_without_keys_goes_and_comes_back(visit, tmp_path):
    with Platform({"providers": {}}, tmp_path) as platform:
        page = visit(f"{platform.url}/", failing=["console/session", "console/icon.svg", "v1/"])
        expect(page.get_by_text("No queries in this period.")).to_have_count(4)
        expect(page.get_by_text("Nothing is wrong")).to_be_visible()
        expect(figure(page, "Earnings")).to_have_count(0)  # No SLA has a price.
        page.goto(f"{platform.url}/#add")
        page.get_by_label("Key").fill("any")
        page.keyboard.press("Enter")
        expect(page.get_by_text("The key is not known.")).to_be_visible()
        go(page, "Query")
        expect(page.get_by_role("textbox", name="Query")).to_be_empty()
        go(page, "Providers")
        expect(page.get_by_text("No provider is configured.")).to_be_visible()

        platform.kill()
        expect(page.get_by_role("alert")).to_contain_text("The platform does not answer.")
        go(page, "Cache")
        expect(page.get_by_text("This view will appear once it can be read.")).to_be_visible()
        platform.start()
        expect(page.get_by_text("Nothing is cached.")).to_be_visible()
        expect(page.get_by_role("alert")).to_have_count(0)
