"""Callers give up on MongoDB at any moment, by a time-out or a shutdown.

Each scenario has a process of its own: the driver drops a socket unclosed if it is cancelled as it connects,
and a loop in which it has locked up cannot be stopped.
"""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.ports import reserved_port

pytestmark = pytest.mark.slow


def run(scenario, url):
    command = [sys.executable, Path(__file__).with_name("cancelling.py"), scenario, url]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 0, ended.stderr


def test_a_cancellation_is_never_lost(mongo_url):
    run("while_reading", mongo_url)


def test_giving_up_on_a_server_that_is_away_leaves_the_driver_unlocked():
    run("while_waiting_for_a_server", f"mongodb://127.0.0.1:{reserved_port()}/acoca")
