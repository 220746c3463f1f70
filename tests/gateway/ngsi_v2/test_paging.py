"""Far pages, from the translation through CDQL and back."""

import itertools
import random

import msgspec
import pytest

from acoca.cdql import Table
from acoca.cdql.compiler import Compiler
from acoca.config import Config
from acoca.config.catalog import build_catalog
from acoca.domain.turns import PAUSED, Computation
from acoca.gateway.ngsi_v2.schema import build_schema
from acoca.gateway.ngsi_v2.search import search_in_url
from acoca.gateway.ngsi_v2.translation import Translation
from tests.support.providers import listing

SIZE = 1_300
ATTRIBUTES = {"A": {"n": "1h", "s": "1h"}, "B": {"n": "1h", "s": "1h"}, "C": {"s": "1h"}}
CONFIG = Config.model_validate(
    {"providers": {name: listing(each, name, url="http://127.0.0.1/") for name, each in ATTRIBUTES.items()}}
)


def rows_of(name):
    rng = random.Random(name)
    return [
        {"id": f"{number:04}", "n": rng.choice([None, 1, 2.5, 3]), "s": rng.choice([None, "a", "b", 7])}
        for number in range(SIZE)
    ]


ROWS = {name: rows_of(name) for name in ATTRIBUTES}


def answer(**given):
    translation = Translation(search_in_url(given), build_schema(CONFIG.providers), 16)
    query = Compiler(build_catalog(CONFIG.providers), CONFIG.limits).compile(*translation.query())
    evaluation = query.start(0)
    for sub in query.plan.subqueries:
        evaluation.select(sub, Table(ROWS[sub.type.name], lambda entity, _: int(entity) % 7))
    return translation, msgspec.json.decode(msgspec.json.encode(evaluation.results(for_json=True)))


@pytest.mark.parametrize("types", ["A", "A,B,C"])
@pytest.mark.parametrize("order", ["", "n", "!n,s", "!s", "!type", "!id", "!dateModified,n"])
def test_a_far_page_is_that_part_of_a_plain_sort(types, order):
    expected = [
        {"id": row["id"], "type": name, "dateModified": int(row["id"]) % 7}
        | {key: row[key] for key in ATTRIBUTES[name]}
        for name in types.split(",")
        for row in ROWS[name]
    ]
    for key in filter(None, reversed(order.split(","))):
        name = key.removeprefix("!")
        placed = [each for each in expected if each.get(name) is not None]
        placed.sort(key=lambda each: (type(each[name]) is str, each[name]), reverse=key != name)
        expected = placed + [each for each in expected if each.get(name) is None]
    translation, results = answer(
        type=types, offset="1250", limit="40", **({"orderBy": order} if order else {})
    )
    page, total = translation.page(results)
    assert total == len(expected)
    assert max(len(results[each.where.alias]) for each in translation.branches) <= 1290
    assert [(e.branch.where.type.name, e.row["id"]) for e in page] == [
        (each["type"], each["id"]) for each in expected[1250:1290]
    ]


def test_the_rows_before_a_page_are_read_in_turns_and_none_after_it():
    translation, results = answer(type="A,B", offset="1000", limit="1", orderBy="n")
    ticks, read = itertools.count(step=0.0001), []
    for alias in ("e0", "e1"):
        results[alias] = (read.append(None) or row for row in results[alias])
    computation, work, marks = Computation(lambda: next(ticks)), lambda: translation.page(results), [0]
    while computation.take_turn(work) is PAUSED:
        work = None
        marks.append(len(read))
    assert 1_000 < len(read) <= 1_002
    assert max(b - a for a, b in itertools.pairwise([*marks, len(read)])) < 20
