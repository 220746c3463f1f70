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
    return shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name) or _missing(name)


def module(name):
    """As `program`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return _missing(name)
