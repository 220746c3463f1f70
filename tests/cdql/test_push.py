import re

import pytest

from acoca.cdql import parse_push
from acoca.config import Limits
from acoca.domain.errors import QueryError
from tests.support.cdql import NOW, compiler, evaluate, ids

DEFINE = " define entity p is from Park, entity c is from Car"
PARKS = [{"id": "a", "free": 0, "name": "A"}, {"id": "b", "free": 5}, {"id": "c", "free": None}]
FULL = "create sFunction full is on Park as X {full: {X.free: {ranges: [{value: 0, belief: 1}]}}}"


@pytest.mark.parametrize(
    ("clauses", "every_s", "until_at"),
    [
        ("when p.free > 0", None, None),
        ("every 10s", 10, None),
        ("WHEN p.open EVERY 250 ms UNTIL 2h", 0.25, 107_200),
        ("every 1.5 until 60", 1.5, 100_060),
        ("every $t until '1d'", 300, 186_400),
        ("every {value: 2, unit: 'min'} until '2026-02-06T23:30:00+02:00'", 120, NOW),
    ],
)
def test_the_schedule_is_read(clauses, every_s, until_at):
    push = parse_push(f"push (p.*) {clauses}{DEFINE}", Limits(), {"t": "5m"})
    assert (push.every_s, push.until_at(100_000), push.callback_url) == (every_s, until_at, None)


@pytest.mark.parametrize("callback", ['{"url": "http://h/a?b"}', "{url: $u};", "$o"])
@pytest.mark.parametrize("before", ["", ",", " where c.x = 1", " sort by p.free limit 1"])
def test_the_callback_is_read(before, callback):
    text = f"push (p) every 1s{DEFINE}{before} set callback: {callback}"
    params = {"u": "http://h/a?b", "o": {"url": "http://h/a?b"}}
    assert parse_push(text, Limits(), params).callback_url == "http://h/a?b"
    assert compiler().compile(text, params).plan.is_push


@pytest.mark.parametrize(
    ("marked", "said"),
    [
        ("^pull (p)" + DEFINE, "is written 'push"),
        ("push (p) ^" + DEFINE.strip(), "Expected 'every' or 'when'"),
        ("push (p) every ^0s" + DEFINE, "above 0"),
        ("push (p) every ^3 fortnights" + DEFINE, "such as 10s"),
        ("push (p) every ^1e308d" + DEFINE, "such as 10s"),
        ("push (p) every ^p.free" + DEFINE, "literal or a parameter"),
        ("push (p) every 1 until ^'soon'" + DEFINE, "or a time"),
        (f"push (p) every 1{DEFINE} set callback: ^{{uri: 'a'}}", "'url'"),
        (f"push (p) every 1{DEFINE} set callback: ^{{url: 1}}", "is written"),
        (f"push (p) every 1{DEFINE} set callback: {{url: ^$u}}", "has no value"),
    ],
)
def test_a_bad_push_is_refused_at_its_place(marked, said):
    with pytest.raises(QueryError, match=re.escape(said)) as caught:
        parse_push(marked.replace("^", ""), Limits())
    assert caught.value.column == marked.index("^") + 1


@pytest.mark.parametrize(
    ("trigger", "triggered"),
    [
        ("every 1s", True),
        ("when p.free > 4", True),
        ("when p.free > 5", False),
        ("when not p.free >= 0", False),
        ("when p.free = 0 and p.free = 5", False),
        ("when p.free > avg(p.free)", True),
        ("when count(c) = 0", True),
        ("when p.free > 4 or c.x = 1", False),
        ("when full(p) = 1", True),
    ],
)
def test_when_asks_for_some_combination_and_narrows_nothing(trigger, triggered):
    evaluation, _ = evaluate(f"push (p.name) {trigger}{DEFINE}", using=compiler(FULL), p=PARKS, c=[])
    assert evaluation.triggered() is triggered
    assert ids(evaluation.results()["p"]) == "abc"


def test_what_when_reads_is_retrieved_and_counts_as_used():
    evaluation, subs = evaluate(f"push (c.x) when p.free > 4{DEFINE}", p=PARKS, c=[])
    assert subs["p"].attributes == {"free"}
    assert evaluation.used(subs["p"]) == [({"free"}, PARKS)]


def test_when_is_bounded_like_a_join():
    rows = [{"id": str(n), "x": 1} for n in range(20)]
    evaluation, _ = evaluate(
        f"push (p) when p.x < c.x{DEFINE}", using=compiler(join_steps=99), p=rows, c=rows
    )
    with pytest.raises(QueryError, match="join_steps"):
        evaluation.triggered()


def test_the_new_keywords_still_serve_as_names():
    text = "push (every.x as until) when when.x = 1 define entity every is from Car, entity when is from Car"
    rows = [{"id": "a", "x": 1}]
    evaluation, _ = evaluate(text, every=rows, when=rows)
    assert evaluation.triggered()
    assert evaluation.results() == {"every": [{"id": "a", "until": 1}]}
    assert not compiler().compile("pull (push) define entity push is from Car", {}).plan.is_push
