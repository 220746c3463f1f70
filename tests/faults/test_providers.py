"""Providers that hang or trickle."""

import time

import pytest

from tests.faults.drill import HOT, drilling
from tests.faults.witness import Gauge, age_limit_s

pytestmark = pytest.mark.xdist_group("faults-providers")

TIMEOUT_S = 1.5
SICK = Gauge("quick", "sick")


@pytest.fixture(scope="module")
def drill(tmp_path_factory):
    def impatient(config):
        config["providers"]["quick"]["timeout"] = TIMEOUT_S

    with drilling(tmp_path_factory.mktemp("providers"), "single", impatient) as drill:
        yield drill


def count(told, **fields):
    return sum(all(getattr(each, name) == value for name, value in fields.items()) for each in told)


@pytest.mark.slow
def test_replies_that_never_end_are_cut_off_and_stood_in_for(drill):
    witness, endless = drill.witness, Gauge("quick", "endless")
    with drill.under_load():
        for gauge in (SICK, endless):
            drill.ask_for(gauge)
            drill.await_hits(gauge)
        since = time.time()
        witness.hanging.add(SICK)
        witness.trickling[endless] = 3600
        for gauge in (SICK, endless):
            drill.await_told("stand-ins", lambda told: count(told, status="stale") >= 3, gauge, since)
            assert count(witness.since(since, gauge), code=200) == len(witness.since(since, gauge))
            drill.assert_thrifty(gauge, since)
        drill.await_hits(HOT)
        witness.hanging.clear()
        witness.trickling.clear()
        for gauge in (SICK, endless):
            drill.await_hits(gauge)


@pytest.mark.slow
def test_a_hang_with_nothing_cached_is_a_504(drill):
    unseen = Gauge("quick", "unseen")
    with drill.under_load():
        drill.witness.hanging.add(unseen)
        drill.ask_for(unseen)
        drill.await_told("a time-out", lambda told: count(told, code=504), unseen, since=1)
        drill.witness.hanging.clear()
        drill.await_hits(unseen)


@pytest.mark.slow
def test_a_reply_that_ages_on_its_way_serves_only_those_who_waited(drill):
    late = Gauge("quick", "late")
    with drill.under_load():
        drill.witness.trickling[late] = 1.25 * age_limit_s("quick")
        drill.ask_for(late)
        drill.await_told("fresh answers", lambda told: count(told, status="fresh") >= 3, late)
        serials = [told.serial for told in drill.witness.since(0, late) if told.status == "fresh"]
        assert len(set(serials)) == len(serials)
