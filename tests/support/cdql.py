"""A small catalog, and queries run on tables held in memory."""

from acoca.cdql import Compiler, Table
from acoca.config import Limits, Provider
from acoca.config.catalog import AttributeInfo, EntityType

NOW = 1_770_413_400.0  # 2026-02-06T21:30:00Z

_PARK = {
    "free": AttributeInfo("integer"),
    "name": AttributeInfo("text"),
    "open": AttributeInfo("boolean"),
    "at": AttributeInfo("point", stable=True),
    "zone": AttributeInfo(stable=True),
    "seen": AttributeInfo("time"),
    "heat": AttributeInfo("number", "degC"),
    "price": AttributeInfo("number", "AUD"),
    "height": AttributeInfo("number", "m"),
    **dict.fromkeys(["x", "y", "limit", "größe", "max-stay", "नाम"], AttributeInfo()),
}
_CAR = {
    "vin": AttributeInfo("text", stable=True),
    "at": AttributeInfo("point"),
    "height": AttributeInfo("number", "cm"),
    "range": AttributeInfo("number", "km"),
    "x": AttributeInfo(),
}
CATALOG = {
    "Park": EntityType("Park", _PARK, {}),
    "Car": EntityType("Car", _CAR, {"fleet": Provider(type="Car", url="http://127.0.0.1/cars/{vin}")}),
}


def compiler(*situations, **limits):
    return Compiler(CATALOG, Limits(**limits), situations)


def table(rows, ages=None):
    """`ages` gives, by id, how many seconds ago every attribute of that row was observed."""
    ages = ages or {}
    return Table(
        sorted(rows, key=lambda row: row["id"]), lambda id_, _: NOW - ages[id_] if id_ in ages else None
    )


def evaluate(text, params=None, using=None, **tables):
    """Selects each alias for which rows or a table are given. Returns the evaluation and its sub-queries."""
    query = (using or compiler()).compile(text, params or {})
    evaluation = query.start(NOW)
    for sub in query.plan.subqueries:
        if (rows := tables.get(sub.alias)) is not None:
            evaluation.select(sub, rows if isinstance(rows, Table) else table(rows))
    return evaluation, {sub.alias: sub for sub in query.plan.subqueries}


def ask(text, params=None, using=None, **tables):
    return evaluate(text, params, using, **tables)[0].results()


def ids(rows):
    return "".join(row["id"] for row in rows)
