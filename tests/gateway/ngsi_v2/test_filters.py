import operator
import random
from urllib.parse import parse_qsl

import pytest

pytestmark = pytest.mark.xdist_group("ngsi")

TRIANGLE = "0,0;0,4;4,0;0,0"


def ids(reply):
    assert reply.status_code == 200, reply.text
    return " ".join(entity["id"] for entity in reply.json())


@pytest.mark.parametrize(
    ("q", "expected"),
    [
        ("temperature==40", "r3"),
        ("temperature:4e1", "r3"),
        ("temperature==10,40,warm", "r1 r3"),
        ("temperature==10..20.5", "r1 r2"),
        ("temperature!=10..20.5", "r3"),
        ("temperature!=10", "r2 r3"),
        ("temperature!=warm", "r1 r2 r3"),
        ("temperature=='10'", ""),
        ("temperature>10;temperature<=20.5", "r2"),
        ("temperature >= 20.5 ; color != brown", "r2"),
        ("temperature~=1", ""),
        ("color==black,brown", "r1 r3"),
        ("color!=black,brown", "r2 twin"),
        ("color=='light,green','deep,blue'", "r2"),
        ("color==black..brown", "r1 r3"),
        ("color<brown", "r1"),
        ("color~=ow", "r3 twin"),
        ("color~=^(b|l).{4,9}$", "r1 r3"),
        ('color==x") or (true', ""),
        ("title=='20'", "r1"),
        ("title==20", "r2"),
        ("title!=20", "r1 r3 twin"),
        ("title=='a;b';color", "r3"),
        ("title~='a;b'", "r3"),
        ("title==L'Île", "twin"),
        ("open==true", "r1"),
        ("open!=true", "r2"),
        ("open==1", ""),
        ("seen>2026-01-01T10:00:00Z", "r2"),
        ("seen:2026-01-01T12:00:00+02:00", "r1"),
        ("seen==2026-01-01T12:00:00 02:00", "r1"),
        ("seen==2026-01-01..2026-01-02", "r1 r2"),
        ("tags==tv", "r1"),
        ("tags==wc,pool", "r1 r2"),
        ("tags!=tv", "r2"),
        ("address.city==Ulm", "r1"),
        ("address.'a.b'.zip>89000", "r1"),
        ("address.city", "r1 r2"),
        ("!address.'a.b'", "r2 r3 twin"),
        ("color.shade", ""),
        ("temperature", "r1 r2 r3"),
        ("!temperature", "twin"),
        ("temperature==null,10", "r1 twin"),
        ("temperature!=null", "r1 r2 r3"),
        ("location>1", ""),
        ("type_==lab", "r1"),
        ("unknown", ""),
        ("unknown!=1", ""),
        ("schema:unknown==1", ""),
        ("!unknown", "r1 r2 r3 twin"),
    ],
)
def test_simple_query_language(get, q, expected):
    assert ids(get(type="Room", q=q)) == expected


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ("type=Nothing", ""),
        ("type=Station,Nothing", "north twin"),
        ("typePattern=^(Sta|Ca)", "north twin"),
        ("id=r2,north,none", "r2 north"),
        ("idPattern=^r[12]$", "r1 r2"),
        ("type=Room&idPattern=.*", "r1 r2 r3 twin"),
        ("q=temperature>10", "r2 r3 north twin"),
        ("q=temperature&orderBy=!temperature", "r3 twin r2 north r1"),
        ("q=temperature&orderBy=temperature&offset=1&limit=3", "north r2 twin"),
        ("type=Room,Station&orderBy=!type,!id", "twin north twin r3 r2 r1"),
        ("type=Room,Station&orderBy=!seen,temperature,unknown,location", "r2 r1 north twin r3 twin"),
        ("type=Room&orderBy=!color&offset=1&limit=2", "r2 r3"),
        ("type=Room&offset=4", ""),
        ("id=v1", "v1"),
        ("q=vin==007,v1,v9;speed>60", "007"),
        ("q=speed>0", ""),
        ("type=Room&id=r2,r3&q=owner", "r3"),
        ("georel=near;maxDistance:1200&geometry=point&coords=1.011,1", "r2 north"),
        ("georel=near;minDistance:500;maxDistance:2000&geometry=point&coords=1,1", "north r2"),
        ("type=Room&georel=near;minDistance:1&geometry=point&coords=1,1&orderBy=!geo:distance", "r3 r2"),
        ("georel=coveredBy&geometry=box&coords=1,1;1.5,3", "r1 r2 north"),
        (f"georel=coveredBy&geometry=polygon&coords={TRIANGLE}", "r1 r2 north twin"),
        (f"type=Room&georel=disjoint&geometry=polygon&coords={TRIANGLE}", "r3"),
        ("georel=intersects&geometry=line&coords=1,1;5,3", "r1 r3"),
        ("georel=equals&geometry=point&coords=3,2", "r3"),
        ("georel=equals&geometry=box&coords=0,0;5,5", ""),
    ],
)
def test_selection_and_order(get, parameters, expected):
    assert ids(get(**dict(parse_qsl(parameters)))) == expected


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ("q=a=1", "character 1"),
        ("q=a==", "expected a value"),
        ("q=a===1", "expected a value"),
        ("q=a=='b", "quote closed"),
        ("q=a=='b'c", "';'"),
        ("q=a;;b", "character 3"),
        ("q=!a==1", "an attribute"),
        ("q=a..b", "an attribute"),
        ("q=a>1,2", "single value"),
        ("q=a==1..b", "a range"),
        ("q=a==1..2,3", "a range"),
        ("q=a==1e999", "too large"),
        ("q=" + "a;" * 65, "at most 64"),
        ("q=unknown~=(", "RE2"),
        ("q=seen>yesterday", "seen is a time"),
        ("q=seen!=2026-13-01T10:00:00Z", "seen is a time"),
        ("q=seen==2026-01-01..2026-02-30", "'2026-02-30' is not"),
        ("q=dateModified>1767225600", "dateModified is a time"),
        ("idPattern=(?=a)", "RE2"),
        ("typePattern=*", "RE2"),
        ("id=a&idPattern=a", "excludes"),
        ("type=a&typePattern=a", "excludes"),
        ("id=a,,b", "empty element"),
        ("mq=a.b>1", "mq is not supported"),
        ("atrs=a", "attrs"),
        ("options=upsert", "not supported"),
        ("options=keyValues,values", "exclude each other"),
        ("limit=1001", "at most 1000"),
        ("offset=-1", "whole number"),
        ("orderBy=geo:distance", "georel=near"),
        ("georel=near", "all three"),
        ("georel=within&geometry=point&coords=1,1", "Unknown georel"),
        ("georel=near;maxDistance:nan&geometry=point&coords=1,1", "metres"),
        ("georel=near;far:1&geometry=point&coords=1,1", "maxDistance"),
        ("georel=equals&geometry=point&coords=91,1", "±90"),
        ("georel=coveredBy&geometry=box&coords=1,1", "have 2"),
        ("georel=coveredBy&geometry=polygon&coords=0,0;0,2;2,2;2,0", "its first"),
        ("georel=coveredBy&geometry=polygon&coords=0,0;0,2;2,0;2,2;0,0", "cross"),
        ("type=Car", "q=vin==VALUE"),
        ("type=Room&attrs=owner", "id=VALUE"),
    ],
    ids=lambda text: text[:40],
)
def test_refusals(get, parameters, cause):
    reply = get(**dict(parse_qsl(parameters)))
    assert (reply.status_code, reply.json()["error"]) == (400, "BadRequest")
    assert cause in reply.json()["description"]


@pytest.mark.parametrize(("limit", "offset"), [(0, 0), (2, 0), (2, 3), (1000, 9)])
@pytest.mark.parametrize(("types", "total"), [("Room", 3), ("Room,Station", 5), ("Nothing", 0)])
def test_the_count_is_of_all_pages(get, types, total, limit, offset):
    reply = get(type=types, q="temperature", options="count", limit=limit, offset=offset)
    assert reply.headers["Fiware-Total-Count"] == str(total)
    assert len(reply.json()) == len(range(total)[offset : offset + limit])


def test_random_statements_agree_with_a_plain_reading(get):
    rooms, rng = get(type="Room", options="keyValues").json(), random.Random(1)
    orders = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}

    def alike(a, b):
        return isinstance(a, str) == isinstance(b, str) and not isinstance(a, list)

    def statement():
        name = rng.choice(["temperature", "color", "title", "tags", "unknown"])
        a, b = rng.choices(rng.choice([[10, 20, 20.5, 40], ["20", "black", "light,green", "wc", "a;b"]]), k=2)
        order, x, y = rng.choice(list(orders)), repr(a), repr(b)

        def listed(value):
            return not {a, b}.isdisjoint(value if isinstance(value, list) else [value])

        text, holds = rng.choice(
            [
                (f"=={x},{y}", listed),
                (f"!={x},{y}", lambda value: not listed(value)),
                (f"=={x}..{y}", lambda value: alike(value, a) and a <= value <= b),
                (f"!={x}..{y}", lambda value: alike(value, a) and not a <= value <= b),
                (f"{order}{x}", lambda value: alike(value, a) and orders[order](value, a)),
                (f"~={x}", lambda value: isinstance(value, str) and str(a) in value),
            ]
        )
        return name + text, lambda room: name in room and holds(room[name])

    matched = 0
    for _ in range(150):
        texts, checks = zip(*(statement() for _ in range(rng.choice([1, 1, 2]))), strict=True)
        expected = [room["id"] for room in rooms if all(check(room) for check in checks)]
        assert ids(get(type="Room", q=";".join(texts))).split() == expected, texts
        matched += bool(expected)
    assert matched > 30


def test_random_text_is_answered_or_refused_in_its_own_terms(get):
    rng, statuses = random.Random(2), []
    names = ["temperature", "color", "seen", "open", "location", "address.city", "tags", "!title", "'", ""]
    operators = ["==", "!=", ">", "<=", "~=", ":", "=", ""]
    pieces = [*"';,.`$\"\\(\x00\x01\n é", "..", "1", "-2.5", "true", "null", "2026-01-01", "0001-01-01T00+23"]
    for _ in range(250):
        q = rng.choice(names) + rng.choice(operators) + "".join(rng.choices(pieces, k=rng.randint(1, 3)))
        reply = get(type="Room,Station", q=q)
        statuses.append(reply.status_code)
        if reply.status_code != 200:
            assert reply.json()["description"].startswith("q is wrong") or "RE2" in reply.text, q
    assert set(statuses) == {200, 400} and statuses.count(200) > 50
