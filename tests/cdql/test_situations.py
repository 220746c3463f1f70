import re

import pytest

from acoca.cdql import SituationError, check_situations, parse_situation
from acoca.cdql.inference import Inference
from acoca.cdql.table import MAX_COLUMNS, MAX_DERIVED
from acoca.config import Config
from acoca.domain.errors import QueryError
from tests.support.cdql import ask, compiler, evaluate, ids, table

HEAD = "create sFunction f is on Park as X "
NICE = """prefix schema:http://schema.org
CREATE SFUNCTION nice IS ON schema:Park AS on {  // optional and trailing commas
  "nice": {
    on.heat: {ranges: [{value: [10;25), belief: 1} {"value": [25;30], "belief": 0.5,},], weight: 3}
    "on.free": {ranges: [{value: (0;), belief: 1}], weight: 2},
  },
};"""
MOOD = """create sFunction mood is on Park as p {
  busy: {free: {ranges: [{value: 0, belief: 1}]}},
  "too hot": {p.heat: {ranges: [{value: [30;inf), belief: 1}]}}}"""
PARKS = [
    {"id": "a", "heat": 10, "free": 0},
    {"id": "b", "heat": 25, "free": 4},
    {"id": "c", "heat": 31, "free": 1},
    {"id": "d", "heat": None},
]
DEFINE = " define entity p is from Park"
BOTH = compiler(NICE, MOOD)


def of(attribute, ranges):
    return f"{HEAD}{{s: {{X.{attribute}: {{ranges: [{ranges}]}}}}}}"


def test_a_parsed_situation_names_its_parts():
    parsed = parse_situation(MOOD)
    assert (parsed.name, parsed.text, parsed.types) == ("mood", MOOD, ("Park",))
    assert parsed.situations == ("busy", "too hot")


def test_the_value_is_the_weighted_mean_and_what_is_in_no_range_counts_0():
    assert ask("pull (nice(p))" + DEFINE, using=BOTH, p=PARKS) == {"nice(p)": [0.6, 0.7, 0.4, 0]}


def test_the_mean_is_that_of_the_decimals_as_written():
    entries = [
        f"X.{name}: {{ranges: [{{value: 1, belief: 0.7}}], weight: 0.1}}" for name in ("x", "y", "free")
    ]
    using = compiler(f"{HEAD}{{s: {{{' '.join(entries)}}}}}")
    assert ask("pull (f(p))" + DEFINE, using=using, p=[{"id": "a", "x": 1, "y": 1, "free": 1}]) == {
        "f(p)": 0.7
    }


@pytest.mark.parametrize(
    ("attribute", "value", "inside", "outside"),
    [
        ("x", "[1;2]", [1, 2], [0.9, 2.1, True, "1", [1], None]),
        ("x", "(1;2)", [1.5], [1, 2]),
        ("x", "[-2;-1)", [-2], [-1]),
        ("x", "(-.5;+1e1]", [10], [-0.5]),
        ("x", "(-inf;0]", [-1e300, 0], [1]),
        ("x", "[0;+Infinity)", [10**30], [-1]),
        ("x", "(*;∞)", [0], [None]),
        ("x", "[;5)", [4], [5]),
        ("x", "1", [1, 1.0], [True, "1"]),
        ("x", "0", [0], [False, None]),
        ("open", "false", [False], [True, None]),
        ("name", "'a;b'", ["a;b"], ["a"]),
        ("seen", '["2026-01-01T02:00+02:00";)', ["2026-01-01T00:00:00Z"], ["2025-12-31T23:59:59Z"]),
        ("height", '[0;1.1], unit: "km"', [1100], [1101]),
        ("height", '[{"value": 1, "unit": "km"};1500)', [1000], [999, 1500]),
    ],
)
def test_what_a_range_holds(attribute, value, inside, outside):
    rows = [{"id": str(n), attribute: each} for n, each in enumerate(inside + outside)]
    using = compiler(of(attribute, f"{{value: {value}, belief: 1}}"))
    assert ask("pull (f(p))" + DEFINE, using=using, p=rows)["f(p)"] == [1] * len(inside) + [0] * len(outside)


def test_of_overlapping_ranges_the_first_counts():
    using = compiler(of("x", "{value: 5, belief: 0.25}, {value: [0;9], belief: 1}"))
    rows = [{"id": "a", "x": 5}, {"id": "b", "x": 6}]
    assert ask("pull (f(p))" + DEFINE, using=using, p=rows)["f(p)"] == [0.25, 1]


def test_situations_serve_in_conditions_sorts_and_aggregates():
    text = f"pull (p.id, max(nice(p).nice) as best){DEFINE} where nice(p) >= 0.6 sort by nice(p) desc"
    results = ask(text, using=BOTH, p=PARKS)
    assert (ids(results["p"]), results["best"]) == ("ba", 0.7)
    across = f"pull (c.id){DEFINE}, entity c is from Car where nice(p) > c.x"
    assert (
        ids(ask(across, using=BOTH, p=PARKS, c=[{"id": "u", "x": 0.65}, {"id": "v", "x": 0.7}])["c"]) == "u"
    )


def test_one_of_several_is_picked_or_all_are_pulled():
    assert ask("pull (mood(p), mood(p).`too hot`)" + DEFINE, using=BOTH, p=PARKS[2:3]) == {
        "mood(p)": {"busy": 0, "too hot": 1},
        "mood(p).`too hot`": 1,
    }


def test_only_the_inputs_of_the_picked_situation_are_needed_and_used():
    text = f"pull (c.id){DEFINE}, entity c is from Car where mood(p).busy = 1"
    evaluation, subs = evaluate(text, using=BOTH, p=PARKS, c=[])
    assert subs["p"].attributes == {"free"}
    assert evaluation.used(subs["p"]) == [({"free"}, PARKS)]


def test_a_row_is_ruled_out_only_when_every_input_is_known():
    evaluation, subs = evaluate(f"pull (p.id){DEFINE} where nice(p) > 0.5", using=BOTH, p=PARKS)
    assert evaluation.may_match(subs["p"], {"id": "a", "heat": 99})
    assert not evaluation.may_match(subs["p"], {"id": "a", "heat": 99, "free": 1})


@pytest.fixture
def inferred(monkeypatch):
    seen, infer = [], Inference.__call__
    monkeypatch.setattr(Inference, "__call__", lambda self, row: seen.append(row["id"]) or infer(self, row))
    return seen


def test_derived_context_is_reused_until_a_refresh_or_a_redefinition(inferred):
    held, best = table(PARKS), "pull (max(nice(p)) as m)" + DEFINE
    assert ask(best, using=BOTH, p=held) == {"m": 0.7}
    assert ids(ask(f"pull (p.id){DEFINE} where nice(p) > 0.5", using=BOTH, p=held)["p"]) == "ab"
    assert inferred == list("abcd")
    assert ask(best, using=BOTH, p=table([{"id": "b", "heat": 20, "free": 4}])) == {"m": 1}
    assert ask(best, using=compiler(NICE.replace("0.5", "0.75")), p=held) == {"m": 0.85}


def test_a_table_keeps_a_bounded_number_of_situations(inferred, evaluation_path):
    most = MAX_COLUMNS if evaluation_path == "columns" else MAX_DERIVED
    held, compilers = table(PARKS[:1]), [compiler(NICE) for _ in range(most + 1)]
    for using in [*compilers, compilers[-1], compilers[0]]:
        ask("pull (nice(p))" + DEFINE, using=using, p=held)
    assert len(inferred) == most + 2


def assert_refused(marked, said, error, attempt):
    with pytest.raises(error, match=re.escape(said)) as caught:
        attempt(marked.replace("^", ""))
    assert (caught.value.line, caught.value.column) == (1, marked.index("^") + 1)


@pytest.mark.parametrize(
    ("marked", "said"),
    [
        ("^pull (p)" + DEFINE, "begins 'create sFunction"),
        ("create sFunction ^Distance is on Park as X {}", "built into"),
        ("create sFunction ^not is on Park as X {}", "built into"),
        (HEAD + "^{}", "body is written"),
        (HEAD + "{s: {^Y.x: {}}}", "called 'X'"),
        (HEAD + "{s: {X.x: {^range: []}}}", "'ranges'"),
        (HEAD + "{s: {X.x: {ranges: ^[]}}}", "at least one"),
        (HEAD + "{s: ^{X.x: {ranges: [{value: 1, belief: 1}], weight: 0}}}", "above 0"),
        (HEAD + "{s: {X.x: {ranges: [{value: 1, belief: 1}], weight: ^-1}}}", "from 0 up"),
        (HEAD + "{s: {x: {ranges: [{value: 1, belief: 1}]}, ^X.x: {}}}", "twice"),
        (HEAD + "{s: {x: {ranges: [{value: 1, belief: 1}]}}, ^'s': {}}", "name of its own"),
        (of("x", "^{value: 1}"), "needs 'belief'"),
        (of("x", "{value: 1, belief: ^80}"), "0.8"),
        (of("x", "{value: [1^,2], belief: 1}"), "Expected ';'"),
        (of("x", "{value: ^[2;1], belief: 1}"), "lower end"),
        (of("x", "{value: ^[1;1), belief: 1}"), "No value"),
        (of("x", "{value: ^[inf;1], belief: 1}"), "lower end"),
        (of("x", "{value: ^[1;'a'], belief: 1}"), "one kind"),
        (of("at", "{value: ^1, belief: 1}"), "point"),
        (of("free", "{value: ^'a', belief: 1}"), "is a number"),
        (of("^fre", "{value: 1, belief: 1}"), "'free'"),
        (of("height", "{value: ^1, unit: 'min', belief: 1}"), "is in 'm'"),
        (of("x", "{value: 1, belief: 1}").replace("Park", "^Prak"), "'Park'"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_definition_is_refused_at_its_place(marked, said):
    assert_refused(marked, said, SituationError, compiler)


@pytest.mark.parametrize(
    ("marked", "said"),
    [
        (f"pull (p){DEFINE} where ^mood(p) > 0", "such as mood(p).busy"),
        (f"pull (p, mood(p) as m){DEFINE} sort by ^m", "Pick one"),
        ("pull (mood(p).^bussy)" + DEFINE, "'busy'"),
        ("pull (^Nice(p))" + DEFINE, "'nice'"),
        ("pull (nice(^p.heat))" + DEFINE, "takes the alias"),
        ("pull (count(p).^x)" + DEFINE, "no situations"),
        ("pull (nice(^c)) define entity c is from Car", "is on Park, but 'c' is from Car"),
        ("^" + HEAD + "{}", "/v1/situations"),
    ],
)
def test_a_bad_call_is_refused_at_its_place(marked, said):
    assert_refused(marked, said, QueryError, lambda text: BOTH.compile(text, {}))


def test_a_configuration_may_not_create_a_function_twice():
    provider = {"type": "Park", "entity": "a", "url": "http://127.0.0.1/", "static": {"x": 1}}
    texts = [of("x", "{value: 1, belief: 1}")] * 2
    with pytest.raises(SituationError, match="created twice") as caught:
        check_situations(Config.model_validate({"providers": {"a": provider}, "situations": texts}))
    assert caught.value.index == 1
