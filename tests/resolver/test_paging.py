import json

import pytest

from tests.support.feeds import Reply
from tests.support.resolver import many

PAGE, OFFSET = {"page": "page"}, {"offset": "skip"}
CURSOR = {"cursor": "after", "parameter": "skip"}


def rows(numbers):
    return [{"id": number, "free": 1} for number in numbers]


def ids(count):
    return sorted(map(str, range(count)))


def listing(count, past_the_end=None, around=lambda start: {}, first_page=1):
    """Two items a page, by `page` or by `skip`."""

    def route(call):
        start = int(call.query.get("skip", (int(call.query.get("page", 1)) - first_page) * 2))
        if start >= count and past_the_end is not None:
            return past_the_end
        return {"rows": rows(range(start, min(start + 2, count))), **around(start)}

    return route


async def whole(rig):
    snapshot = await rig.snapshot("a")
    assert (snapshot.warnings, snapshot.is_partial) == ((), False)
    return snapshot.ids


@pytest.mark.parametrize("paging", [PAGE, OFFSET])
@pytest.mark.parametrize(
    "end",
    [
        *({"rows": []}, {"rows": None}, {}, Reply(body=b"null"), Reply(200), Reply(204)),
        *(Reply(status) for status in (400, 404, 416, 422)),
        {"error": "Page out of range"},
        {"detail": "Invalid page."},
        {"status": "ZERO_RESULTS", "rows": []},
        {"rows": rows([2, 3])},
        {"rows": [{"id": 3, "free": 9}]},
    ],
    ids=str,
)
async def test_the_ways_to_say_past_the_last_page(rig, feeds, paging, end):
    feeds.routes["a"] = listing(4, end)
    rig.configure(a=many(paging=paging))
    assert (await whole(rig), feeds.total_calls) == (ids(4), 3)


@pytest.mark.parametrize(
    ("fault", "around"),
    [
        *((Reply(status), {}) for status in (401, 403, 429, 500, 503)),
        (Reply(400, headers={"Retry-After": "5"}), {}),
        (Reply(body=b"<html>"), {}),
        ({"status": "OVER_QUERY_LIMIT", "rows": []}, {}),
        ({"error": "Offset exceeds the maximum of 4"}, {}),
        ({"message": "Rate limit exceeded"}, {}),
        (Reply(404), {"total": 9}),
        (Reply(400), {"has_more": True}),
        (Reply(422), {"meta": {"total_pages": 5}}),
        ({}, {"total": 9}),
    ],
    ids=str,
)
async def test_a_failure_in_the_middle_is_not_the_end(rig, feeds, fault, around):
    feeds.routes["a"] = listing(4, fault, lambda _: around)
    rig.configure(a=many(paging=PAGE))
    await rig.failure("a")
    assert feeds.total_calls == 3


async def test_a_list_that_ends_earlier_than_before_is_checked_one_page_further(rig, feeds):
    long = feeds.routes["a"] = listing(8, Reply(404))
    rig.configure(a=many(paging=PAGE))
    assert await whole(rig) == ids(8)
    feeds.routes["a"] = lambda call: Reply(404) if call.query.get("page") == "2" else long(call)
    assert "middle" in (await rig.failure("a")).reason
    feeds.routes["a"] = listing(2, Reply(404))
    assert await whole(rig) == ids(2)


@pytest.mark.parametrize(("count", "is_end"), [(3, True), (4, False)])
async def test_a_cursor_that_leads_nowhere_ends_the_list_only_after_a_short_page(rig, feeds, count, is_end):
    feeds.routes["a"] = listing(count, Reply(404), lambda start: {"after": start + 2})
    rig.configure(a=many(paging=CURSOR))
    assert ((await rig.resolve("a")).snapshot is not None) == is_end


async def test_an_empty_page_with_a_cursor_is_not_the_end(rig, feeds):
    pages = {None: ([0], "x"), "x": ([], "y"), "y": ([1], None)}

    def route(call):
        numbers, after = pages[call.query.get("skip")]
        return {"rows": rows(numbers), "after": after}

    feeds.routes["a"] = route
    rig.configure(a=many(paging=CURSOR))
    assert await whole(rig) == ids(2)


@pytest.mark.parametrize(("count", "calls"), [(3, 3), (4, 5)])
async def test_links_without_end_stop_at_empty_pages(rig, feeds, count, calls):
    feeds.routes["a"] = listing(count, around=lambda start: {"next": f"?skip={start + 2}"})
    rig.configure(a=many(paging={"next": "next"}))
    assert (await whole(rig), feeds.total_calls) == (ids(count), calls)


@pytest.mark.parametrize("paging", [PAGE, OFFSET, CURSOR])
@pytest.mark.parametrize(
    "around",
    [
        lambda _: {"total": 6},
        lambda _: {"count": 6},
        lambda _: {"meta": {"found": "6"}},
        lambda _: {"pagination": {"totalPages": 3}},
        lambda start: {"has_more": start < 4},
        lambda start: {"pageInfo": {"hasNextPage": start < 4}},
        lambda start: {"last": start == 4},
    ],
)
async def test_no_call_for_a_page_that_the_reply_rules_out(rig, feeds, paging, around):
    feeds.routes["a"] = listing(6, around=lambda start: {"after": start + 2, **around(start)})
    rig.configure(a=many(paging=paging))
    assert (await whole(rig), feeds.total_calls) == (ids(6), 3)


async def test_a_count_of_the_page_does_not_end_the_list(rig, feeds):
    feeds.routes["a"] = listing(6, {"rows": [], "count": 0}, lambda _: {"count": 2})
    rig.configure(a=many(paging=PAGE))
    assert await whole(rig) == ids(6)


async def test_the_total_of_a_full_first_page_may_count_only_that_page(rig, feeds):
    feeds.routes["a"] = listing(6, {"rows": [], "total": 0}, lambda _: {"total": 2})
    rig.configure(a=many(url="/a?n=2", paging=PAGE))
    assert await whole(rig) == ids(6)


async def test_a_list_of_one_page_takes_one_call(rig, feeds):
    feeds.routes["a"] = {"rows": rows(range(7)), "total": 7}
    rig.configure(a=many(paging=PAGE))
    assert (await whole(rig), feeds.total_calls) == (ids(7), 1)


async def test_pages_of_xml(rig, feeds):
    pages = [b'<r total="3"><p id="0"/><p id="1"/></r>', b'<r total="3"><p id="2"/></r>']
    feeds.routes["a"] = lambda call: Reply(body=pages[int(call.query.get("page", 1)) - 1])
    xml = many(format="xml", items="r.p", id='"@id"')
    rig.configure(a={**xml, "paging": PAGE}, b={**xml, "url": "/a"})
    assert (await whole(rig), feeds.total_calls) == (ids(3), 2)
    assert (await rig.snapshot("b")).is_partial


async def test_pages_count_from_the_urls_own(rig, feeds):
    feeds.routes["a"] = listing(5, around=lambda _: {"totalPages": 3}, first_page=0)
    rig.configure(a=many(url="/a?page=0", paging=PAGE))
    assert await whole(rig) == ids(5)
    assert [call.query["page"] for call in feeds.calls["a"]] == list("012")


@pytest.mark.parametrize("paging", [PAGE, OFFSET])
async def test_a_filter_in_items_does_not_shorten_pages(rig, feeds, paging):
    feeds.routes["a"] = listing(6, around=lambda _: {"total": 6})
    rig.configure(a=many(items="rows[?id == `0` || id == `5`]", paging=paging))
    assert await whole(rig) == ["0", "5"]


@pytest.mark.parametrize(
    ("items", "kept"),
    [
        ("rows[:2]", ids(2)),
        ("rows | [?id < `2`]", ids(2)),
        ("rows[] | [?id < `2`]", ids(2)),
        ("sort_by(rows, &id)[:2]", ids(2)),
        ("groups[0].rows[?id < `2`]", ids(2)),
        ("groups[?name == 'a'].rows[]", ids(6)),
        ("groups[?name == 'a'] | [0].rows", ids(6)),
    ],
)
async def test_a_selection_from_a_whole_list_is_not_flagged(rig, feeds, items, kept):
    listed = rows(range(6))
    feeds.routes["a"] = {"rows": listed, "groups": [{"name": "a", "rows": listed}], "total_count": 6}
    rig.configure(a=many(items=items))
    assert await whole(rig) == kept


@pytest.mark.parametrize("items", ["rows | [?id > `3`]", "groups[0].rows[?id > `3`]"])
async def test_a_page_that_is_all_filtered_out_is_not_the_end(rig, feeds, items):
    plain = listing(6)
    feeds.routes["a"] = lambda call: plain(call) | {"groups": [plain(call)]}
    rig.configure(a=many(items=items, paging=PAGE))
    assert await whole(rig) == ["4", "5"]


async def test_a_cursor_is_followed_from_a_short_page_that_counts_itself(rig, feeds):
    feeds.routes["a"] = listing(
        6, around=lambda start: {"count": 2, "limit": 10, "after": start + 2 if start < 4 else None}
    )
    rig.configure(a=many(paging=CURSOR))
    assert await whole(rig) == ids(6)


async def test_no_new_id_is_a_doubtful_end_where_ids_repeat(rig, feeds):
    pages = [[0, 0, 1], [1, 2, 2], [2, 2, 2], [3]]
    feeds.routes["a"] = lambda call: {"rows": rows(pages[int(call.query.get("page", 1)) - 1])}
    rig.configure(a=many(paging=PAGE))
    assert any("nothing new" in warning for warning in (await rig.snapshot("a")).warnings)


async def test_the_number_of_the_last_page_may_count_from_zero(rig, feeds):
    feeds.routes["a"] = listing(6, around=lambda _: {"lastPage": 2}, first_page=0)
    rig.configure(a=many(url=f"{feeds.url}/a?page=0", paging=PAGE))
    assert await whole(rig) == ids(6)


@pytest.mark.parametrize(
    ("paging", "body", "sent"),
    [
        ({"page": "page"}, None, [{}, {"page": 2}]),
        ({"page": "p.n"}, {"p": {"n": "0", "size": 2}}, [{"p": {"n": n, "size": 2}} for n in "01"]),
        ({"offset": "from"}, '{"q": 1}', [{"q": 1}, {"q": 1, "from": 2}]),
        ({"cursor": "key", "parameter": "variables.after"}, {}, [{}, {"variables": {"after": [7, "x"]}}]),
        (
            {"cursor": "key[1]", "parameter": "c"},
            {"query": "query($c: ID) {a}"},
            [{"query": "query($c: ID) {a}"}, {"query": "query($c: ID) {a}", "variables": {"c": "x"}}],
        ),
    ],
)
async def test_paging_in_the_body(rig, feeds, paging, body, sent):
    pages = [{"rows": rows([0, 1]), "key": [7, "x"], "total": 3}, {"rows": rows([2]), "total": 3}]
    feeds.routes["a"] = lambda _: pages.pop(0)
    rig.configure(a=many(method="POST", body=body, paging={**paging, "in": "body"}))
    assert await whole(rig) == ids(3)
    assert [(call.path, json.loads(call.body)) for call in feeds.calls["a"]] == [
        ("/a", each) for each in sent
    ]


async def test_a_304_does_not_hide_pages_that_were_added(rig, feeds):
    count = 4

    def route(call):
        start = int(call.query.get("skip", 0))
        if call.headers.get("If-None-Match") == f'"{start}"':
            return Reply(304)
        link = {"Link": f"<?skip={start + 2}>; rel=next"} if start + 2 < count else {}
        return Reply(body={"rows": rows([start, start + 1])}, headers={"ETag": f'"{start}"', **link})

    feeds.routes["a"] = route
    rig.configure(a=many(paging={"header": "Link"}))
    assert await whole(rig) == ids(4)
    count = 6
    assert await whole(rig) == ids(6)
    assert ["If-None-Match" in call.headers for call in feeds.calls["a"][2:]] == [True, False, False]


@pytest.mark.parametrize(
    ("around", "headers", "status"),
    [
        ({}, {}, 206),
        ({}, {"Content-Range": "items 0-1/500"}, 206),
        ({}, {"Content-Range": "0-1/500"}, 200),
        ({}, {"Link": '</a?p=2>; rel="next"'}, 200),
        ({}, {"X-Total-Count": "3"}, 200),
        ({"next": "/a?p=2", "count": 2}, {}, 200),
        ({"@odata.nextLink": "https://api.example/a?p=2"}, {}, 200),
        ({"_links": {"next": {"href": "/a/2"}}}, {}, 200),
        ({"links": [{"rel": "next", "href": "/a/2"}]}, {}, 200),
        ({"nextPageToken": "k"}, {}, 200),
        ({"total": 500}, {}, 200),
        ({"nhits": 12}, {}, 200),
        ({"meta": {"pagination": {"total_pages": 2}}}, {}, 200),
        ({"exceededTransferLimit": True}, {}, 200),
    ],
    ids=str,
)
async def test_a_part_is_flagged_unless_it_is_all_that_is_wanted(rig, feeds, around, headers, status):
    feeds.routes["a"] = Reply(status, {"rows": rows([0, 1]), **around}, headers)
    rig.configure(a=many(), b=many(url="/a", first_page_only=True))
    part, wanted = await rig.snapshot("a"), await rig.snapshot("b")
    assert (part.ids, part.is_partial, wanted.is_partial, wanted.warnings) == (ids(2), True, False, ())
    assert part.warnings[0].startswith("the list is incomplete")


@pytest.mark.parametrize(
    ("around", "headers", "status"),
    [
        ({}, {"Content-Range": "items 0-1/2"}, 206),
        ({}, {"Content-Range": "0-1/*", "Link": '</a>; rel="first"'}, 200),
        ({"total": 2, "next": None, "has_more": False}, {}, 200),
        ({"total": 2, "_links": {"next": "/a?offset=100"}}, {}, 200),
        ({"next": "12:05", "next_update": "/soon"}, {}, 200),
        ({"total": 800, "free": 20}, {}, 200),
        ({"total": 70}, {}, 200),
        ({"count": 3, "others": [1]}, {}, 200),
        ({"summary": {"total": 800}}, {}, 200),
    ],
    ids=str,
)
async def test_a_whole_list_is_not_flagged(rig, feeds, around, headers, status):
    lots = [{"id": 0, "spaces": 30}, {"id": 1, "spaces": 40}]
    feeds.routes["a"] = Reply(status, {"rows": lots, **around}, headers)
    rig.configure(a=many())
    assert await whole(rig) == ids(2)


@pytest.mark.parametrize("paging", [PAGE, {"next": "misspelt"}, {"offset": "ignored"}])
async def test_paging_that_stops_short_of_the_total_is_flagged(rig, feeds, paging):
    feeds.routes["a"] = listing(4, around=lambda _: {"total": 9})
    rig.configure(a=many(paging=paging))
    assert (await rig.snapshot("a")).is_partial


async def test_some_of_the_bytes_are_a_failure(rig, feeds):
    feeds.routes["a"] = Reply(206, {"rows": []}, {"Content-Range": "bytes 0-11/99"})
    rig.configure(a=many())
    assert "206" in (await rig.failure("a")).reason
