import asyncio

import pytest

from acoca.domain.errors import Unavailable
from acoca.interfaces.records import LedgerFilter
from acoca.records import segments
from acoca.records.entries import Charge, count_charges, encode
from acoca.records.journal import SegmentJournal
from acoca.records.ledger import StoredLedger, by_span
from acoca.records.ledger_store import Batch
from acoca.records.segments import SegmentFolder
from acoca.records.shipper import Shipper

CHARGE = Charge(5, "valid", "ann", "gold", 3)
LINE = encode(CHARGE)
HEADER = b"acoca journal 1\n"


@pytest.fixture
def folder(tmp_path):
    return SegmentFolder(tmp_path, "test", segment_bytes=1024, journal_bytes=8 * 1024)


@pytest.fixture
async def journal(folder, store):
    opened = SegmentJournal(folder)
    yield opened
    opened.close()
    await Shipper(opened, folder, store).ship()


def write(journal, count):
    for _ in range(count):
        journal.answer(5.5, "ann", "gold", True, 3)


async def queries(store):
    return (await StoredLedger(store).totals(LedgerFilter())).queries


def test_any_name_survives_the_journal():
    charge = Charge(1, "retrieval", 'a\n\0"\\é😀', "", 0)
    assert count_charges(encode(charge) * 2) == ({charge: 2}, 0)


def test_a_damaged_entry_costs_only_itself():
    for cut in range(1, len(LINE) - 1):
        assert count_charges(LINE * 2 + LINE[:cut]) == ({CHARGE: 2}, 1)
        assert count_charges(LINE + LINE[:cut] + bytes(99) + LINE) == ({CHARGE: 2}, 1)
    assert count_charges(LINE + LINE.replace(b",3]", b",4]") + LINE) == ({CHARGE: 2}, 1)


async def test_entries_are_counted_once_across_segments(journal, folder, store):
    shipper = Shipper(journal, folder, store)
    for round_number in range(1, 8):
        write(journal, 41)
        await shipper.ship()
        await shipper.ship()
        assert await queries(store) == 41 * round_number
    assert folder.paths() == [journal.active.path]


async def test_a_living_writers_segment_is_left_to_it(journal, folder, store):
    write(journal, 3)
    await Shipper(SegmentJournal(folder), folder, store).ship()
    assert await queries(store) == 0
    assert journal.active.path.exists()


async def test_abandoned_segments_are_adopted_whatever_their_state(journal, folder, store, tmp_path, caplog):
    (tmp_path / "torn.journal").write_bytes(HEADER + LINE * 4 + LINE[:20] + bytes(50))
    (tmp_path / "unborn.journal").touch()
    newer = tmp_path / "newer.journal"
    newer.write_bytes(b"acoca journal 99\n" + LINE)
    await Shipper(journal, folder, store).ship()
    assert await queries(store) == 4
    assert folder.paths() == [newer]
    assert "Torn entries left out of the ledger: 1" in caplog.text


async def test_the_journal_is_bounded_while_the_store_is_unavailable(journal, folder, store, monkeypatch):
    async def unavailable(batch):
        raise Unavailable("unavailable")

    shipper = Shipper(journal, folder, store)
    fits = 8 * ((1024 - len(HEADER)) // len(LINE))
    with monkeypatch.context() as patch:
        patch.setattr(store, "add", unavailable)
        write(journal, fits)
        await shipper.ship()
        with pytest.raises(Unavailable, match="full"):
            write(journal, 1)
    await shipper.ship()
    write(journal, 1)
    await shipper.ship()
    assert await queries(store) == fits + 1


async def test_a_late_batch_from_an_earlier_holder_loses_nothing(
    journal, folder, store, tmp_path, monkeypatch
):
    (tmp_path / "s.journal").write_bytes(HEADER + LINE * 5)
    add = store.add

    async def overtaken(batch):
        await add(Batch("s", 0, len(HEADER + LINE * 2), by_span({CHARGE: 2})))
        await add(batch)

    monkeypatch.setattr(store, "add", overtaken)
    await Shipper(journal, folder, store).ship()
    assert await queries(store) == 5


def test_a_segment_removed_between_open_and_lock_is_not_adopted(folder, tmp_path, monkeypatch):
    path = tmp_path / "s.journal"
    path.write_bytes(HEADER + LINE)
    monkeypatch.setattr(segments.fcntl, "flock", lambda *_: path.unlink())
    assert folder.adopt(path) is None


def test_a_new_segment_taken_before_its_lock_is_made_again(folder, monkeypatch):
    flock = segments.fcntl.flock

    def taken_once(*_):
        folder.paths()[0].unlink()
        monkeypatch.setattr(segments.fcntl, "flock", flock)

    monkeypatch.setattr(segments.fcntl, "flock", taken_once)
    segment = folder.create()
    segment.close()
    assert folder.paths() == [segment.path]


async def test_stopping_ships_the_rest_and_closes_the_journal(journal, folder, store):
    write(journal, 30)
    stop = asyncio.Event()
    stop.set()
    await Shipper(journal, folder, store).run(stop)
    assert await queries(store) == 30
    assert folder.paths() == []
    with pytest.raises(Unavailable, match="stopping"):
        write(journal, 1)
