"""Random expressions, each written both as CDQL and as Python on fractions, decimals and datetimes."""

import decimal
import json
import operator
import random
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import pytest

from acoca.cdql import matcher
from tests.cdql.test_reference import ORDERS, compared
from tests.support.cdql import NOW, ask, compiler, evaluate, table

NUMBERS = [0, 1, 2, 3, -1, -7, 0.5, 2.5, -2.5, 0.125, 1.005, 2**53 + 1, 10**250, 1e200]
VALUES = [*NUMBERS, *NUMBERS, None, True, "1", [1], {}]
SYMBOLS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
PATHS = {
    ".x": ["x"],
    ".y.a": ["y", "a"],
    ".y.`b-c`[0]": ["y", "b-c", 0],
    ".y['b-c'][-1].a": ["y", "b-c", -1, "a"],
    ".at.lat": ["at", "lat"],
}
SUM, PRODUCT, ATOM = range(3)


def is_number(value):
    return type(value) in (int, float)


def inside(value, path):
    try:
        for step in path:
            value = value[step] if isinstance(value, dict | list) else None
    except (LookupError, TypeError):
        return None
    return value


def calculated(symbol, a, b):
    if not (is_number(a) and is_number(b)) or (symbol == "/" and b == 0):
        return None
    are_whole = type(a) is type(b) is int
    try:
        exact = SYMBOLS[symbol](*(Fraction(n if are_whole else float(n)) for n in (a, b)))
        if are_whole and exact.denominator == 1:
            return int(exact) if len(str(abs(exact))) <= 400 else None
        return float(exact)
    except OverflowError:
        return None


def rounded(value, digits):
    if not is_number(value):
        return None
    context = decimal.Context(prec=1000, rounding=decimal.ROUND_HALF_UP)
    return type(value)(context.quantize(decimal.Decimal(str(value)), decimal.Decimal(f"1e{-digits}")))


def expression(rng, aliases, depth):
    """Its text, with no more brackets than it needs; its value; and how tightly it binds."""
    draw = rng.random()
    if depth == 0:
        if draw < 0.4:
            number = rng.choice(NUMBERS)
            return str(number), lambda _: number, ATOM
        alias, path = rng.choice(aliases), rng.choice(list(PATHS))
        return alias + path, lambda rows: inside(rows[alias], PATHS[path]), ATOM
    a_text, a, a_binds = expression(rng, aliases, rng.randrange(depth))
    if draw < 0.1:
        return "- " + bracketed(a_text, a_binds < ATOM), lambda r: calculated("*", a(r), -1), ATOM
    if draw < 0.25:
        digits = rng.choice([-1, 0, 1, 2])

        def value(rows):
            result = rounded(a(rows), digits)
            return int(result) if result is not None and digits <= 0 and abs(result) < 2**53 else result

        return f"round({a_text}, {digits})", value, ATOM
    b_text, b, b_binds = expression(rng, aliases, rng.randrange(depth))
    symbol = rng.choice(list(SYMBOLS))
    binds = SUM if symbol in "+-" else PRODUCT
    spaced = rng.choice(["", " "]) + symbol + rng.choice(["", " "])
    text = bracketed(a_text, a_binds < binds) + spaced + bracketed(b_text, b_binds <= binds)
    return text, lambda r: calculated(symbol, a(r), b(r)), binds


def bracketed(text, is_needed):
    return f"({text})" if is_needed else text


def random_rows(rng, count):
    def nested():
        whole = {"a": rng.choice(VALUES), "b-c": [rng.choice(VALUES), {"a": rng.choice(VALUES)}]}
        return rng.choice([whole, whole, whole, {"b-c": []}, rng.choice(VALUES)])

    places = [None, {"lat": 2.5, "lon": 1}, {"lat": -7, "lon": 0}]
    return [
        {"id": str(n), "x": rng.choice(VALUES), "y": nested(), "at": rng.choice(places)} for n in range(count)
    ]


def test_pulling_sorting_and_aggregating_agree_with_the_reference():
    shared, numbers = compiler(), 0
    for seed in range(400):
        rng = random.Random(seed)
        text, value, _ = expression(rng, "p", rng.randint(1, 4))
        if "p." not in text:
            continue
        rows = random_rows(rng, 8)
        expected = [{"id": row["id"], "v": value({"p": row})} for row in rows]
        expected.sort(key=lambda row: (row["v"] is None, -(row["v"] or 0)))
        known = [row["v"] for row in expected if row["v"] is not None]
        numbers += len(known)

        items = f"{text} as v, count({text}) as n, min({text}) as least"
        found = ask(f"pull ({items}) define entity p is from Park sort by {text} desc", using=shared, p=rows)
        assert found == {"p": expected, "n": len(known), "least": min(known, default=None)}, (seed, text)
        json.dumps(found, allow_nan=False)
    assert numbers > 500


@pytest.mark.parametrize("indexed_from_rows", [0, 1000], ids=["indexed", "scanned"])
def test_where_and_when_agree_with_the_reference(indexed_from_rows, monkeypatch):
    monkeypatch.setattr(matcher, "INDEXED_FROM_ROWS", indexed_from_rows)
    shared, matched = compiler(), 0
    for seed in range(300):
        rng = random.Random(seed)
        a_text, a, _ = expression(rng, "p", rng.randint(1, 3))
        if rng.random() < 0.4:  # a bare attribute, which an index can serve
            a_text, a = "p.x", lambda r: r["p"]["x"]
        b_text, b, _ = expression(rng, rng.choice(["q", "pq"]), rng.randint(1, 3))
        symbol, p, q = rng.choice([*ORDERS, "=", "="]), random_rows(rng, 8), random_rows(rng, 3)
        pairs = [{"p": one, "q": other} for one in p for other in q]
        expected = sorted({pair["p"]["id"] for pair in pairs if compared(symbol, a(pair), b(pair))})
        matched += len(expected)

        text = f"{a_text} {symbol} {b_text}"
        define = "define entity q is from Park, entity p is from Park"
        evaluation, subs = evaluate(f"pull (p.id) {define} where {text}", using=shared, p=p, q=q)
        assert [row["id"] for row in evaluation.results()["p"]] == expected, (seed, text)
        for row in (row for row in p if row["id"] in expected):
            assert evaluation.may_match(subs["p"], {name: row[name] for name in rng.sample(list(row), 2)})
        evaluation, _ = evaluate(f"push (p.id) when {text} {define}", using=shared, p=p, q=q)
        assert evaluation.triggered() == bool(expected), (seed, text)
    assert matched > 200


def test_times_and_durations_agree_with_the_reference():
    now, shared = datetime.fromtimestamp(NOW, UTC), compiler()
    units = {
        "ms": "milliseconds",
        "s": "seconds",
        "m": "minutes",
        "min": "minutes",
        "h": "hours",
        "d": "days",
    }
    for seed in range(150):
        rng = random.Random(seed)
        amount, unit = rng.choice([0, 1, 1.5, 90, 250]), rng.choice(list(units))
        text, span = f"{amount}{unit}", timedelta(**{units[unit]: amount})
        ago = {str(n): span + timedelta(seconds=rng.choice([0, 0, 1, -1, 0.25, 86_400])) for n in range(5)}
        rows = [{"id": id_, "seen": (now - each).isoformat()} for id_, each in ago.items()]
        parks = table(rows, ages={id_: each.total_seconds() for id_, each in ago.items()})
        minus = rng.choice([" - ", "-", " -"])
        condition = rng.choice(
            [f"p.seen >= now(){minus}{text}", f"now() - p.seen <= {text}", f"{text} + p.seen >= now()"]
        )
        items = f"p.seen + {text} as later, now() - p.seen as since"
        found = ask(f"pull ({items}) define entity p is from Park where {condition}", using=shared, p=parks)
        assert [(row["id"], datetime.fromisoformat(row["later"]), row["since"]) for row in found["p"]] == [
            (id_, now - each + span, each.total_seconds()) for id_, each in ago.items() if each <= span
        ], (seed, condition)
