"""Tools that some platforms have no wheel for."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest

QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def _missing(what):
    why = f"{what} is not installed; it may have no build for this platform"
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


def program(name):
    """Its path. Without it this skips the test, or fails it if CI is set."""
    folders = [str(Path(sys.executable).parent), *os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"]
    return shutil.which(name, path=os.pathsep.join(folders)) or _missing(name)


def module(name):
    """As `program`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return _missing(name)
