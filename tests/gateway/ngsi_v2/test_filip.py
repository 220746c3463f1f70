"""FiLiP's pins conflict with the project's, so it runs in an environment of its own."""

import json
import os
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ENVIRONMENT = HERE.parents[2] / ".venv" / "filip"

pytestmark = [
    pytest.mark.xdist_group("ngsi"),
    pytest.mark.skipif(
        not (ENVIRONMENT / ".ready").exists() and not os.environ.get("CI"),
        reason="`make test` installs FiLiP",
    ),
]


def test_filip_reads_the_platform(platform, tmp_path):
    command = [ENVIRONMENT / "bin" / "python", "-P", HERE / "filip_session.py", platform.url, "ann-key"]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"no_proxy": "*"}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "version" not in run.stderr
    assert json.loads(run.stdout) == {
        "resources": ["entities_url", "registrations_url", "subscriptions_url", "types_url"],
        "room": [10, "degC", "geo:point"],
        "filtered": ["r3", "twin", "r2"],
        "near": ["r2", "north"],
        "queried": ["r2", "r3"],
        "attributes": ["open", "seen"],
        "value": "black",
        "stale": "stale",
        "types": ["Broken", "Car", "Gauge", "Old", "Room", "Station"],
        "stations": 2,
        "exists": [True, False],
        "write": "MethodNotAllowed",
        "ambiguous": "TooManyResults",
    }
