"""What is suggested for SQL is run, and compared with what SQLite gives on the same rows."""

import itertools
import random
import re
import sqlite3
from contextlib import closing

import pytest

from acoca.cdql.sql.translation import translate
from acoca.domain.errors import QueryError
from acoca.domain.turns import PAUSED, Computation
from tests.support.cdql import ask, compiler, table

_rng = random.Random(1)


def _some(*values):
    return _rng.choice([*values, None])


PARKS = [
    {
        "id": f"p{n:02}",
        "free": _some(*range(-1, 7)),
        "name": _some("North", "north gate", "O'Hare", "a.b", "axb", "50%", "a\nb", "c\\d"),
        "open": _some(True, False),
        "price": _some(0.5, 2.0, 2.5, 7.25),
        "max-stay": _some(1, 2),
    }
    for n in range(30)
]
CARS = [
    {
        "id": f"c{n:02}",
        "vin": f"v{n % 7}",
        "range": _some(1.0, 3.0, 90.5),
        "x": _some("p01", "p02", "p07", "no"),
    }
    for n in range(20)
]
TABLES = {"Park": table(PARKS), "Car": table(CARS)}
COMPILER = compiler()


@pytest.fixture(scope="module")
def sqlite():
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("CREATE TABLE Park (id TEXT, free INT, name TEXT, open BOOL, price REAL, `max-stay` INT)")
        db.execute("CREATE TABLE Car (id TEXT, vin TEXT, range REAL, x TEXT)")
        db.executemany("INSERT INTO Park VALUES (?, ?, ?, ?, ?, ?)", [[*row.values()] for row in PARKS])
        db.executemany("INSERT INTO Car VALUES (?, ?, ?, ?)", [[*row.values()] for row in CARS])
        yield db


def detail_of(text, params=None):
    with pytest.raises(QueryError) as caught:
        COMPILER.compile(text, params or {})
    return caught.value.detail


def suggested(sql):
    return detail_of(sql).partition("The same query is: ")[2]


def results_of(cdql):
    aliases = re.findall(r"entity (\w+) is from (\w+)", cdql)
    return ask(cdql, using=COMPILER, **{alias: TABLES[kind] for alias, kind in aliases})


def check(sqlite, sql):
    """Each item of `sql` is `id` or has a name, and its order is total or absent."""
    cdql = suggested(sql)
    assert cdql, detail_of(sql)
    cursor = sqlite.execute(sql)
    names, expected = [column[0] for column in cursor.description], cursor.fetchall()
    results = results_of(cdql)
    if link := re.search(r"(\w+)\.(\w+) is the id of a row's (\w+)", detail_of(sql)):
        others = {row["id"]: row for row in results[link[3]]}
        rows = [others[row[link[2]]] | row for row in results[link[1]]]
    else:
        rows = [results] if names[0] in results else next(iter(results.values()))
    found = [tuple(row[name] for name in names) for row in rows]
    if "order by" not in sql.lower():
        found, expected = (sorted(each, key=lambda row: str(row[0])) for each in (found, expected))
    assert found == [pytest.approx(row) for row in expected], cdql


def test_the_suggestion_reads_as_one_would_write_it():
    assert detail_of("SELECT name FROM Park WHERE free > 0 ORDER BY free DESC LIMIT 3") == (
        "This is SQL, and queries are written in CDQL. Nulls sort last. The same query is: "
        "pull (p.name) define entity p is from Park where p.free > 0 sort by p.free desc limit 3"
    )
    assert suggested("select * from park;") == "pull (p.*) define entity p is from Park"
    assert detail_of("select id from Park limit $n", {"n": 2}).endswith("is from Park limit $n")


@pytest.mark.parametrize(
    "sql",
    [
        "-- all\nselect ID, Name from PARK /* of them */ where park.FREE <> 2;",
        "select id, \"max-stay\" from Park where name = \"North\" or name in ('O''Hare', 'c\\d')",
        "select id, free as price from Park order by price desc, 1 limit 5 offset 2",
        "select id, free f from Park order by 2 nulls last, id desc limit 3, 4",
        "select id, round(free / 4.0, 1) as r, 1 - (free - -2) as s from Park where not open",
        "select count(*) as n, count(free) as m, sum(free) / 2.0 as s, avg(price) a, min(name) l from Park",
        "select count(*) as n, sum(free) as s, max(price) as m from Park where free > 99",
        "select distinct id, name from Park where free not in (1, null) or free in (3)",
        *(f"select id from Park where name like '{p}'" for p in ("north%", "a.b", "a_b", "%", "", "%''%e")),
        "select id from Park where name not like '%TH'",
        "select c.id, vin from Car c join Park p on p.id = c.x where p.free > 0 or c.range > 2",
        "select c.id, vin, name from Park p inner join Car c on c.x = p.id where p.price is not null",
        "select Car.id, name from Car, Park where Car.x = Park.id order by range desc, Car.id limit 4",
        "select c.id, p.name from Park p join Car c on c.x = p.id limit 50",
        "select count(*) as n, avg(c.range) as r from Park p join Car c on c.x = p.id and p.id != 'p01'",
        "select distinct p.id from Park p join Car c on c.range < p.free where c.vin = 'v1'",
    ],
)
def test_it_gives_the_rows_that_sqlite_does(sqlite, sql):
    check(sqlite, sql)


def test_random_queries_give_the_rows_that_sqlite_does(sqlite):
    rng = random.Random(2)

    def number(depth):
        if depth == 0:
            return rng.choice(["free", "free", "`max-stay`", "2", "0.5", "- 1"])
        return rng.choice(["{} + {}", "{} - {}", "{} * {}", "({} - {})", "({}) * 1.0 / ({})"]).format(
            number(depth - 1), number(rng.randrange(depth))
        )

    def condition(depth):
        if depth:
            form = rng.choice(["{} and {}", "{} or {}", "({} or {})", "not {} and {}", "not ({} and {})"])
            return form.format(condition(depth - 1), condition(rng.randrange(depth)))
        forms = [
            "free < {}",
            "{} >= free",
            "free not between {} and 4",
            "free + {} is null",
            "free in (1, {})",
        ]
        return rng.choice([*forms, "open", "open = false", "name > 'a'"]).format(number(rng.randrange(3)))

    for _ in range(40):
        order = f"order by v {rng.choice(['asc', 'desc'])} nulls last, id limit {rng.randrange(30)}"
        check(sqlite, f"select id, free + {number(2)} as v from Park where {condition(2)} {order}")


@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        ("select name, count(*) from Park group by name", "no GROUP BY"),
        ("select name, max(free) from Park", "covers all the rows"),
        ("select count(*) from Park limit 0", "covers all the rows"),
        ("select count(distinct name) from Park", "at 'distinct'"),
        ("select distinct name from Park", "no DISTINCT"),
        ("select free / 2 from Park", "3.5"),
        ("select seen + 1 from Park", "on times"),
        ("select id from Park where x", "a comparison"),
        ("select id from Park order by free nulls first", "nulls sort last"),
        ("select id from Park order by 2", "ORDER BY 2"),
        ("select id from Park where free > (select avg(free) from Park)", "no subqueries"),
        ("select p.id from Park p left join Car c on c.x = p.id", "no outer"),
        ("select p.id from Park p join Car c on c.x = p.x", "keeps an entity once"),
        ("select distinct p.id from Park p, Car c where c.range > 1", "keeps an entity once"),
        ("select sum(p.free) from Park p join Car c on c.x = p.id", "keeps an entity once"),
        ("select c.id from Park p join Car c on c.x = p.id order by p.free", "keeps an entity once"),
        ("select c.id from Park p join Car c on c.x = p.id where c.height < p.height", "units"),
        ("select id from Park p join Car c on c.x = p.id", "needs an alias"),
        ("select name || 'x' from Park", "at '||'"),
        ("select upper(name) from Park", "upper()"),
        ("select fre from Park", "Did you mean 'free'?"),
        ("select * from Parks", "Did you mean 'Park'?"),
        ("select id from Park where id = p01", "quotes"),
        ("select id from Park where free = 'many'", "p.free is a number"),
        ("select", "its end"),
        ("select " + "(" * 300, "too deeply"),
        ("select free" + "+1" * 190 + " from Park", "nested"),
        ("select " + "free, " * 500, "too long"),
        ("select " + "free, " * 5000, "This is SQL"),
    ],
    ids=lambda value: value[:60],
)
def test_nothing_is_offered_that_would_mean_something_else(sql, reason):
    detail = detail_of(sql)
    assert reason in detail
    assert detail.endswith("is from TYPE where CONDITION")


def test_damaged_sql_is_always_a_query_error():
    rng = random.Random(3)
    words = "select distinct p . * , count ( * ) n from Park p join Car on vin = p . id "
    words += "where - 1 like 'a' order by 1"
    for _ in range(300):
        tokens = words.split()
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(1, len(tokens))
            tokens[at : at + rng.randrange(8)] = rng.sample(words.split(), rng.randrange(2))
        assert detail_of(" ".join(tokens)).startswith("This is SQL")


WHERE = "pull (p.id) define entity p is from Park where "


@pytest.mark.parametrize(
    ("condition", "quoted"),
    [
        ("p.id = north", '"north"'),
        ("p.id = p1 and p.free > 0", '"p1"'),
        ("p.id != car-park-7 limit 1", '"car-park-7"'),
        ("p.id = A-12", '"A-12"'),
        ("p.id=7a", '"7a"'),
        ("p.id = urn:ngsi-ld:Park:7", '"urn:ngsi-ld:Park:7"'),
        ("p.id = 550e8400-e29b-41d4", '"550e8400-e29b-41d4"'),
        ("p.name = North Gate or p.id in (a, 7, b-2)", '"North Gate", "a", "b-2"'),
    ],
)
def test_text_without_quotes_gets_them(condition, quoted):
    assert detail_of(WHERE + condition) == f"Text goes in quotes. Did you mean {quoted}?"


@pytest.mark.parametrize(
    "condition",
    ["p.free = many", "p.name = name", "p.x = q.free", "p.x = 3 adn p.open", "p.x = lower(p.name)"],
)
def test_quotes_are_not_suggested_where_they_would_not_help(condition):
    assert "quotes" not in detail_of(WHERE + condition)


PULL = "pull (p.id) define entity p is from Park"


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        (f"{PULL} ORDER BY p.free", "Write 'sort by'."),
        (f"{PULL} group by p.free", "no grouping"),
        (f"{WHERE} p.name like 'N%'", "matches("),
        (f"{WHERE} p.free => 1", "Write >="),
        (f"{PULL} -- all", "starts with //"),
        (f"{PULL} # all", "starts with //"),
        (f"{PULL} limit 1 sort by p.free", "The order is"),
        ("pull (count(*)) define entity p is from Park", "count(p)"),
        ("pull (free) from Park", "The form is"),
        ("show tables", "The form is"),
        (f"'{PULL}'", "Leave out the quotes"),
        ("query=pull+%28p.id%29", "This is a form"),
        ("parks.cdql", "@FILE"),
    ],
)
def test_a_habit_from_elsewhere_gets_its_counterpart(text, hint):
    assert hint in detail_of(text)


def test_a_long_expression_is_translated_in_turns():
    computation = Computation(itertools.count().__next__)  # each reading of this clock ends a turn
    sql = f"select {' + '.join(['free'] * 50)} from Park"
    outcome, turns = computation.take_turn(lambda: translate(sql, COMPILER._catalog)), 1
    while outcome is PAUSED:
        outcome, turns = computation.take_turn(), turns + 1
    assert outcome.cdql.count("p.free") == 50
    assert turns >= 50
