import json
import random
import re

import pytest

from acoca.cdql import SituationError, parse_push, parse_situation
from acoca.config import Limits
from acoca.domain.errors import QueryError
from tests.support.cdql import ask, compiler, evaluate

PULL = "pull (p.id) define entity p is from Park"
WHERE = f"{PULL} where "


@pytest.mark.parametrize(
    ("marked", "said"),
    [
        ("^", "Expected 'create', 'prefix', 'pull' or 'push'"),
        ("^pul (p.id)", "Did you mean 'pull'?"),
        ("\ufeffpull (p.^fre) define entity p is from Park", "Did you mean 'free'?"),
        ("pull (^free) define entity p is from Park", "'p.free'"),
        ("pull (^q.free) define entity p is from Park", "'q'"),
        ("pull (p.id)\r\n/* a\nb */ define entity p is from ^park", "Did you mean 'Park'?"),
        ("pull (count(p) as ^p, p.id) define entity p is from Park", "already names"),
        ("pull (^p.free as id) define entity p is from Park", "already have"),
        ("pull (sum(^p.name)) define entity p is from Park", "p.name is text"),
        ("pull (sum(^count(p))) define entity p is from Park", "each entity"),
        (f"{PULL}, entity ^p is from Car", "twice"),
        (f"{PULL} ^wher p.free > 0", "Did you mean 'where'?"),
        (f"{PULL} limit ^-1", "whole number"),
        (f"{PULL} sort by ^p.at", "no order"),
        (WHERE + "p.free > ^and p.open", "Expected a value"),
        (WHERE + "p.name = 'one\ntwo' and p.free = ^'4'", "p.free is a number"),
        (WHERE + "p.free = ^true", "p.free is a number"),
        (WHERE + "p.id < ^10", "quotes"),
        (WHERE + "p.seen > ^'yesterday'", "is a time"),
        (WHERE + "p.seen > 2026^-03-01T12:00:00Z", "goes in quotes"),
        (WHERE + "p.max^-height > 2", "backticks"),
        (WHERE + "p.free = ^p.name", "cannot be compared"),
        (WHERE + "^p.free", "true or false"),
        (WHERE + "p.name = ^'open", "never closed"),
        (WHERE + "p.name = ^'\\ud800'", "surrogate"),
        (WHERE + "p.name = ^“a”", "straight quotes"),
        (WHERE + "p.open ^/* open", "never closed"),
        (WHERE + "p.free = ^\x01", "Unexpected character"),
        (WHERE + "p.free = ^1e999", "too large"),
        (WHERE + "p.free = ^" + "9" * 5000, "digits"),
        (WHERE + "p.free = ^$fre", "$fre has no value. Did you mean 'free'?"),
        (WHERE + "p.free = ^$nan", "not finite"),
        (WHERE + "^distanse(p.at, p.at) < 1", "Did you mean 'distance'?"),
        (WHERE + "^distance(p.at) < 1", "distance(point, point)"),
        (WHERE + "distance(p.at, ^{lat: 91, lon: 0}) < 1", "±90"),
        (WHERE + "p.heat > ^{value: 1, unit: 'km'}", "cannot be converted"),
        (WHERE + "p.free > ^{value: 1, unit: 'km'}", "has no unit"),
        (WHERE + "p.price > ^{value: 1, unit: 'USD'}", "not known"),
        (WHERE + "^p.free > avg(p.free)", "itself"),
        (
            "pull (p.id) define entity ^p is from Park where p.x = c.x, entity c is from Car where c.x = p.x",
            "cycle",
        ),
    ],
    ids=lambda text: ascii(text[-30:]),
)
def test_an_error_names_its_cause_and_place(marked, said):
    lines = marked.partition("^")[0].lstrip("\ufeff").split("\n")
    with pytest.raises(QueryError, match=re.escape(said)) as caught:
        compiler().compile(marked.replace("^", ""), {"free": 1, "nan": float("nan")})
    assert (caught.value.line, caught.value.column) == (len(lines), len(lines[-1]) + 1)


def test_a_cached_plan_places_errors_in_the_text_that_was_sent():
    shared = compiler()
    template = WHERE + "p.name = '{}' and p.seen > '{}' and p.x = c.x, entity c is from Car"
    shared.compile(template.format("a", "2026-01-01"), {})
    with pytest.raises(QueryError) as caught:
        shared.compile(template.format("a\nbcd", "soon"), {})
    assert (caught.value.line, caught.value.column) == (2, 19)
    evaluation, subs = evaluate(template.format("\n\n", "2026-01-01"), using=shared)
    assert evaluation.error(subs["c"], "unbound").line == 3


@pytest.mark.parametrize("limit", [64, 100_000])
@pytest.mark.parametrize(
    "condition",
    [
        "(" * 5000 + "p.open" + ")" * 5000,
        "not " * 5000 + "p.open",
        "p.x = " + "[" * 5000 + "]" * 5000,
        "min(" * 5000 + "p.x" + ")" * 5000,
    ],
    ids=["parentheses", "nots", "lists", "calls"],
)
def test_deep_nesting_is_refused(condition, limit):
    with pytest.raises(QueryError, match=r"limits\.nesting"):
        compiler(nesting=limit).compile(WHERE + condition, {})


def test_the_deepest_nesting_allowed_works():
    condition = "p.x = 1 or (p.y = 1 and (" * 64 + "p.open" + "))" * 64
    rows = [{"id": str(n), "y": 1, "open": n == 5} for n in range(40)]
    evaluation, subs = evaluate(WHERE + condition, using=compiler(nesting=1000), p=rows)
    assert evaluation.results() == {"p": [{"id": "5"}]}
    assert not evaluation.may_match(subs["p"], {"x": 0, "open": False})


@pytest.mark.slow
def test_a_long_chain_works():
    condition = " or ".join(f"p.x = {n}" for n in range(10_000))
    assert ask(WHERE + condition, p=[{"id": "a", "x": 9999}, {"id": "b", "x": -1}]) == {"p": [{"id": "a"}]}


def test_aliases_bound_values_and_join_work_are_limited():
    with pytest.raises(QueryError, match=r"limits\.aliases"):
        compiler(aliases=1).compile(f"{PULL}, entity c is from Car", {})
    evaluation, subs = evaluate(WHERE + "p.id in (1, 2, 3)", using=compiler(bound_values=2))
    assert evaluation.bindings(subs["p"], "id", limited=False) == ["1", "2", "3"]
    with pytest.raises(QueryError, match=r"limits\.bound_values"):
        evaluation.bindings(subs["p"], "id", limited=True)
    rows = [{"id": str(n), "x": 1} for n in range(20)]
    with pytest.raises(QueryError, match=r"limits\.join_steps"):
        ask(WHERE + "p.x < c.x, entity c is from Car", using=compiler(join_steps=399), p=rows, c=rows)


SEEDS = [
    "prefix s:http://s.org/#, pull (p.*, c.x as y, max(p.seen), distance(p.at, "
    "{'lat': 1, lon: -2.5e0})) define "
    "entity p is from s:Park where distance(p.at, c.at) <= {value: $r, unit: "
    "'km'} and not (p.x in ($l, 1) xor "
    "p.y containsAll ['a']), entity c is from Car where c.vin = \"a\\n\" or c.x "
    "is null sort by y desc limit 5;",
    "pull (count(p), age(p.free) as a, now()) define entity p is from Park "
    "where p.free between 1 and avg(c.x) "
    "|| p.`max-stay` != c.x /* c */ && p.seen < now(), entity c is from Car "
    "sort by a, p.name offset $r // end",
    "push (f(p), f(p).a as s, max(f(p).b)) when f(p).a > c.x or count(c) = 0 every 10s until '2030-01-01' "
    "define entity p is from Park, entity c is from Car sort by s set callback: {url: 'http://h/'}",
]
SITUATION = (
    "prefix s:http://s.org create sFunction f is on s:Park as X {'a': {X.x: {ranges: ["
    "{value: [-1;2.5), belief: 1}, "
    "{value: 'a', belief: 0.5}], weight: 2}, X.height: {unit: 'km', ranges: [{value: (0;inf), belief: 1}]}}, "
    "b: {X.free: {ranges: [{value: (*;3], belief: 0.1}]}}};"
)
STRAYS = [
    *"()[]{}'\"`\\$.,:-*/\x00\x02\ud800é",
    "null",
    "true",
    "$l",
    "$o",
    "1e308",
    "p.at",
    "c.id",
    "p",
    "now()",
]


def mutated(rng, text):
    tokens = re.findall(r"\w+\.\w+|\$?\w+|\S|\s", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(tokens))
        tokens[at : at + rng.choice([0, 1, 1, 3])] = rng.choice(
            [[], [rng.choice(tokens)], [rng.choice(STRAYS)]]
        )
    return "".join(tokens)


@pytest.mark.slow
def test_mutated_situations_work_or_raise_a_situation_error():
    rng, worked = random.Random(1), 0
    rows = [{"id": "a", "x": 1, "height": 2, "free": 1}, {"id": "b", "x": {"k": []}}]
    for _ in range(1500):
        try:
            using = compiler(text := mutated(rng, SITUATION))
        except SituationError as error:
            assert min(error.line, error.column) >= 1
            error.detail.encode()
            continue
        parsed = parse_situation(text)
        query = f"pull (`{parsed.name}`(p).`{parsed.situations[-1]}` as v) define entity p is from Park"
        assert all(0 <= value <= 1 for value in ask(query, using=using, p=rows)["v"])
        worked += 1
    assert worked > 100


@pytest.mark.slow
def test_mutated_queries_work_or_raise_a_query_error():
    rng, shared, worked = random.Random(1), compiler(SITUATION), 0
    rows = [
        {"id": "a", "x": 1, "y": ["a"], "free": 1, "at": {"lat": 1, "lon": 2}},
        {"id": "b", "x": {"k": []}},
    ]
    for _ in range(2500):
        text, params = mutated(rng, rng.choice(SEEDS)), {"r": 1, "l": [1, "a"], "o": {}}
        try:
            if text.startswith("push"):
                parse_push(text, Limits(), params)
            evaluation, subs = evaluate(text, params, shared, p=rows, c=rows)
            if subs.keys() <= {"p", "c"}:
                json.dumps(evaluation.results(), allow_nan=False)
                evaluation.triggered()
                for sub in subs.values():
                    evaluation.used(sub)
                    evaluation.bindings(sub, "x")
                    evaluation.may_match(sub, {"x": 1})
                worked += 1
        except QueryError as error:
            assert min(error.line, error.column) >= 1
            error.detail.encode()
    assert worked > 200
