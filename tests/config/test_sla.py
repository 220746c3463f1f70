import pickle
from math import inf

import pytest
from pydantic import ValidationError

from acoca.config import Config, Provider, Sla


@pytest.mark.parametrize(
    ("written", "lifetime_s", "limit_s"),
    [
        ({"freshness": 0.75}, 60, 15),
        ({"freshness": 1}, 60, 0),
        ({"freshness": 1}, inf, inf),
        ({"max_age": "30s"}, 60, 30),
        ({"max_age": "30s"}, 10, 10),
        ({"max_age": "30s"}, inf, inf),
        ({"max_age": 0}, 60, 0),
        ({"max_age": "30s", "freshness": 0.75}, 60, 15),
        ({"max_age": "30s", "freshness": 0.75}, 600, 30),
    ],
)
def test_the_age_limit_is_the_strictest_that_applies(written, lifetime_s, limit_s):
    assert Sla.model_validate(written).age_limit_s(lifetime_s) == limit_s


def test_an_sla_needs_an_age_limit():
    with pytest.raises(ValidationError, match="needs max_age or freshness"):
        Sla.model_validate({"deadline": "1s"})


@pytest.mark.parametrize(
    ("amounts", "expected"),
    [
        ({}, (False, 10**6, 10**6)),
        ({"price": 1, "penalty": 1}, (True, 10**6, 10**6)),
        ({"price": 2}, (True, 2 * 10**6, 0)),
        ({"penalty": 2}, (True, 0, 2 * 10**6)),
        ({"price": 0}, (True, 0, 0)),
    ],
)
def test_the_amounts_and_whether_they_were_given_survive_copying(amounts, expected):
    sla = Sla.model_validate({"max_age": "30s", **amounts})
    for each in sla, pickle.loads(pickle.dumps(sla)), sla.model_copy(), Sla.model_construct(**dict(sla)):
        assert (each.is_priced, each.price_micros, each.penalty_micros) == expected


def test_the_default_sla_is_unpriced():
    assert not Config.model_validate({"providers": {}}).slas["default"].is_priced


def test_pace_needs_a_limit_that_calls_use_up():
    paced = {"type": "T", "entity": "e", "url": "http://127.0.0.1/", "pace": True}
    with pytest.raises(ValidationError, match="add a rate_limit or a budget"):
        Provider.model_validate(paced | {"cost": 1})
    with pytest.raises(ValidationError, match="add cost"):
        Provider.model_validate(paced | {"budget": "5/1d"})
    assert Provider.model_validate(paced | {"budget": "5/1d", "cost": 1}).pace
    assert Provider.model_validate(paced | {"rate_limit": "5/1d"}).pace
