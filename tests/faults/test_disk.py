"""The data directory, which holds the journal and the SQLite files: full, and torn."""

import contextlib
import sqlite3
import time

import pytest

from tests.faults.disks import limited_disk
from tests.faults.drill import SOURCES_IN_FLIGHT, drilling
from tests.support.platform import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("faults-disk")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("disk")


@pytest.fixture(scope="module")
def disk(folder):
    with limited_disk(folder / "data") as disk:
        yield disk


@pytest.fixture(scope="module")
def drill(folder, disk):
    with drilling(folder, "single") as drill:
        yield drill


def test_a_full_disk_goes_unnoticed_while_the_journal_has_space_in_hand(drill, disk):
    platform = drill.platform
    with drill.under_load():
        since = time.time()
        disk.fill(platform)
        try:
            wait_until(lambda: "Charges are waiting" in platform.log, "SQLite to run out of room")
            drill.assert_unharmed_during(since)
        finally:
            disk.free(platform)
    assert "Traceback" not in platform.log


def test_with_no_space_for_the_journal_answers_are_withheld_and_nothing_is_bought(drill, disk):
    platform, witness = drill.platform, drill.witness
    witness.unsent_allowed += 1
    assert platform.stop() == 0
    disk.start_cramped(platform)
    since, bought = time.time(), len(witness.readings)
    with drill.asking():
        try:
            drill.await_told("refusals", lambda told: len(told) >= 30)
            assert all(told.is_withheld for told in witness.since(since))
            assert len(witness.readings) == bought
        finally:
            disk.free(platform)
        drill.await_recovery()
    drill.audit()
    assert "Traceback" not in platform.log


def test_a_torn_tail_costs_only_the_torn_entry(drill):
    platform = drill.platform
    records = sqlite3.connect(platform.data_dir / "records.sqlite", timeout=30)
    with drill.under_load(), contextlib.closing(records):
        records.execute("BEGIN IMMEDIATE")  # From here on, the journal alone has the charges.
        drill.assert_unharmed_during(time.time())
        drill.witness.unsent_allowed += SOURCES_IN_FLIGHT
        platform.kill()
        assert sum(map(tear, (platform.data_dir / "journal").iterdir())) == 1
        platform.start()
    assert "Torn entries left out of the ledger: 1," in platform.log


def tear(segment):
    """Leave half an entry after the last one, as a crash in mid-write would. False if there is none."""
    written = segment.read_bytes().rstrip(b"\0")
    _header, *entries = written.splitlines()
    if entries:
        with segment.open("r+b") as file:
            file.seek(len(written))
            file.write(entries[-1][: len(entries[-1]) // 2])
    return bool(entries)
