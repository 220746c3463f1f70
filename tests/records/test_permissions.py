import errno
import os
import stat
from pathlib import Path

import pytest

from acoca.checkpoint_file import write_checkpoint
from acoca.records.permissions import make_private
from acoca.records.sqlite.database import Database


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def volume(tmp_path):
    """As the kubelet leaves one that has an fsGroup."""
    for folder in (tmp_path, tmp_path / "checkpoints", tmp_path / "lost+found"):
        folder.mkdir(exist_ok=True)
        folder.chmod(0o2775)
    for name in ("records.sqlite", "records.sqlite-wal", "checkpoints/planner.json", "checkpoints/mine.json"):
        (tmp_path / name).touch()
        (tmp_path / name).chmod(0o664)
    return tmp_path


async def test_files_are_private_from_their_creation_whatever_the_umask(tmp_path):
    before = os.umask(0)
    try:
        database = Database(tmp_path / "records.sqlite")
        await database.reader.run(lambda db: db.execute("SELECT * FROM documents").fetchall())
        write_checkpoint(tmp_path / "checkpoints" / "planner.json", b"{}")
    finally:
        os.umask(before)
    assert {path.name: mode(path) for path in tmp_path.rglob("*")} == {
        "checkpoints": 0o700,
        **dict.fromkeys(
            ["planner.json", "records.sqlite", "records.sqlite-wal", "records.sqlite-shm"], 0o600
        ),
    }
    await database.close()


def test_only_our_own_files_are_changed(volume, caplog):
    (volume / "journal").symlink_to(volume / "lost+found")
    make_private(volume)
    assert {path.name: mode(path) for path in volume.rglob("*")} == {
        "checkpoints": 0o2700,
        "mine.json": 0o664,
        **dict.fromkeys(["journal", "lost+found"], 0o2775),
        **dict.fromkeys(["planner.json", "records.sqlite", "records.sqlite-wal"], 0o600),
    }
    assert (mode(volume), caplog.messages) == (0o2775, [])


def refuse(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize(
    ("patch", "cause"),
    [
        ((Path, "chmod", refuse), "not permitted"),
        ((Path, "chmod", lambda *_: None), "ignores modes"),
        ((os, "geteuid", lambda: -1), "another user"),
    ],
)
def test_what_cannot_be_changed_gets_one_warning(volume, patch, cause, monkeypatch, caplog):
    with monkeypatch.context() as patched:
        patched.setattr(*patch)
        make_private(volume)
    [warning] = caplog.messages
    assert cause in warning
    assert mode(volume / "records.sqlite") == 0o664
