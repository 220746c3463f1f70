"""`GET /v1/advice`, with the rest of the platform out of reach."""

from types import SimpleNamespace

import pytest

from acoca.domain.errors import Unavailable
from acoca.interfaces.advice import Advice, AdviceReport
from acoca.interfaces.operations import SiteReport


@pytest.fixture
def rig(rig):
    async def summary(*_):
        raise Unavailable("unavailable")

    rig.summary, rig.fault = summary, None
    return rig


async def read(rig):
    return (await rig.call("GET", "/v1/advice", "admin-key")).raise_for_status().json()


async def test_it_answers_with_everything_down_and_keeps_the_time_of_each_outage(rig):
    first = await read(rig)
    assert [each["subject"] for each in first["problems"]] == [
        "cache",
        "records",
        "resolver",
        "operations",
        "agent",
    ]
    assert (first["advice"], first["unchecked"]) == ([], ["providers", "slas", "advice"])
    rig.now, rig.not_ready = 1060, "the query service is not ready"
    since = {each["subject"]: each["since"][11:] for each in (await read(rig))["problems"]}
    assert (since["records"], since["query"], "cache" in since) == ("00:16:40Z", "00:17:40Z", False)


async def test_advice_is_shown_in_the_currency(rig):
    async def advise():
        return AdviceReport([Advice("price", "gold", "t", "d", "c", -1_500_000, -3, 7, 60.2)], ["parks"])

    rig.advise = advise
    rig.configure(currency="EUR")
    shown = await read(rig)
    (advice,) = shown["advice"]
    assert (advice["per_day"], advice["observed"]) == ({"money": -1.5, "calls": -3, "answers": 7}, 60)
    assert (shown["currency"], shown["collecting"]) == ("EUR", ["parks"])


@pytest.mark.parametrize(
    ("key", "query", "status"), [(None, "", 401), ("ann-key", "", 403), ("admin-key", "a=1", 400)]
)
async def test_refusals(rig, key, query, status):
    assert (await rig.call("GET", f"/v1/advice?{query}", key)).status_code == status


async def test_a_site_that_is_down_and_a_journal_that_cannot_be_written_are_named(rig):
    async def report(*_):
        sites = [SiteReport("north", True, True, 9, 0, 0, 0), SiteReport("south", False, False, 9, 0, 0, 0)]
        return SimpleNamespace(sites=SimpleNamespace(sites=sites))

    rig.report, rig.fault = report, "the disk is full"
    details = {(each["kind"], each["subject"]): each["detail"] for each in (await read(rig))["problems"]}
    assert details["site", "south"].startswith("It does not answer") and ("site", "north") not in details
    assert "the disk is full" in details["records", "records"]


@pytest.mark.parametrize(("periods", "is_unchecked"), [(8, False), (9, True)])
async def test_budgets_that_are_left_out_are_said_to_be_unchecked(rig, periods, is_unchecked):
    async def rows(*_):
        return {}

    rig.rows = rows
    budgets = {f"c{n}": {"key": f"k{n}", "slas": ["gold"], "budget": f"1/{n + 1}h"} for n in range(periods)}
    rig.configure(consumers=budgets)
    assert ("budgets" in (await read(rig))["unchecked"]) == is_unchecked
