import asyncio

import pytest

from acoca.billing.rule import AnswerCharge, charge_for, is_billable
from acoca.config import Sla
from acoca.domain.errors import BadRequest, Unavailable

SLA = Sla.model_validate({"freshness": 0.5, "deadline": "1s", "price": 0.3, "penalty": 0.7})


@pytest.mark.parametrize(
    ("status", "elapsed_s", "valid", "late", "amount_micros"),
    [
        ("fresh", 0.0, True, False, 300_000),
        ("fresh", 1.0, True, False, 300_000),
        ("fresh", 1.001, False, True, 700_000),
        ("stale", 0.0, False, False, 700_000),
        ("partial", 0.0, False, False, 700_000),
        ("error", 0.0, False, False, 700_000),
        ("error", 2.0, False, True, 700_000),
    ],
)
def test_only_a_fresh_answer_in_time_earns_the_price(status, elapsed_s, valid, late, amount_micros):
    assert charge_for(status, elapsed_s, SLA) == AnswerCharge(valid, late, amount_micros)


def test_every_failure_is_billed_but_the_consumers_own_mistake():
    assert not is_billable(BadRequest("no such SLA"))
    assert all(map(is_billable, [Unavailable("overloaded"), ValueError(), asyncio.CancelledError()]))
