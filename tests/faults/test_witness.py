"""The witness can fail."""

from decimal import Decimal

import pytest

from tests.faults.drill import HOT, drilling
from tests.faults.witness import COST, PENALTY, PRICE, Reading, Told, Witness


@pytest.mark.slow
def test_a_platform_that_keeps_values_too_long_is_caught(tmp_path):
    def lax(config):
        config["providers"]["quick"]["attributes"]["serial"]["lifetime"] = "1h"

    with drilling(tmp_path, "single", lax) as drill, drill.asking():
        drill.await_told("a lie", lambda _: drill.witness.false_freshness())
    assert {told.gauge for told in drill.witness.false_freshness()} == {HOT}


def ledger(queries=2, valid=1, retrievals=1):
    earnings, penalties, cost = valid * PRICE, (queries - valid) * PENALTY, retrievals * COST
    counts = {"queries": queries, "valid": valid, "retrievals": retrievals}
    money = {"earnings": earnings, "penalties": penalties, "retrieval_cost": cost}
    return {**counts, **money, "return": earnings - penalties - cost}


@pytest.fixture
def witness():
    witness = Witness()
    witness.readings = [Reading(HOT, 0, 0)]
    witness.told = [
        Told(HOT, 0, 0, 200, serial=0, status="fresh", valid=True),
        Told(HOT, 1, 1, 503, "The query service cannot be reached."),
        Told(HOT, 2, 2, 503, "The journal cannot be written: No space left on device."),
    ]
    assert witness.disagreements(ledger()) == {}
    return witness


@pytest.mark.parametrize("name", ledger())
@pytest.mark.parametrize("error", [1, -1, Decimal("0.000001")])
def test_any_error_in_the_ledger_is_caught(witness, name, error):
    assert name in witness.disagreements(ledger() | {name: ledger()[name] + error})


def test_a_broken_connection_excuses_one_query_and_no_more(witness):
    witness.told.append(Told(HOT, 3, 3))
    for queries, valid in [(2, 1), (3, 1), (3, 2)]:
        assert witness.disagreements(ledger(queries, valid)) == {}
    for queries, valid in [(4, 2), (2, 2), (3, 0)]:
        assert witness.disagreements(ledger(queries, valid))
