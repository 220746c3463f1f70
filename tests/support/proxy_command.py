"""The real `acoca proxy` as a child process, on loopback."""

import os
import re
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.platform import ACOCA, wait_until


@dataclass
class RunningProxy:
    process: subprocess.Popen
    log: Path
    url: str = ""

    def stop(self):
        """Send SIGTERM, and return all that it printed."""
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log.read_text()
        return self.log.read_text()


@contextmanager
def proxy_command(folder, *arguments, **environment):
    """It runs in `folder`, on a free port."""
    log = folder / "proxy.log"
    with log.open("wb") as output:
        command = [ACOCA, "proxy", *arguments, "--port", "0"]
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | environment, stdout=output, stderr=output
        )

    def announcement():
        assert process.poll() is None, f"the proxy exited:\n{log.read_text()}"
        return re.search(r"is ready at (\S+)\n", log.read_text())

    try:
        yield RunningProxy(process, log, wait_until(announcement, "the proxy to start")[1])
    finally:
        process.terminate()
        process.wait(60)
