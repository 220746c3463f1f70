"""The real `acoca serve` as a child process, on loopback."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil

from tests.support.ports import reserved_port

MODES = ("single", "split")
ACOCA = str(Path(sys.executable).with_name("acoca"))


def wait_until(condition, what="the condition", timeout_s=60):
    """Return the first true value of `condition()`."""
    give_up_at = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up_at, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Platform:
    """Use it in `with`. It asks with the first consumer's key and reads the ledger with the admin key.

    After `kill` or `stop`, `start` brings it back on the same port and data directory.
    """

    program = (ACOCA,)

    def __init__(self, config, folder, mode="single", flags=()):
        assert mode in MODES
        folder.mkdir(parents=True, exist_ok=True)
        self.config = config
        self.config_path = folder / "acoca.json"
        self.config_path.write_text(json.dumps(config))
        self.data_dir = folder / "data"
        self.port = reserved_port()
        self._log_path = folder / "log"
        self._flags = [*flags, *(["--split"] if mode == "split" else [])]

    def __enter__(self):
        self.http = httpx.Client(trust_env=False, timeout=60)
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        try:
            self.stop()
        finally:
            self.kill()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def log(self):
        """Standard output and error since the last start."""
        return self._log_path.read_text()

    def start(self):
        options = ["--config", self.config_path, "--data-dir", self.data_dir, "--port", str(self.port)]
        with self._log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [*self.program, "serve", *options, *self._flags],
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.port = int(wait_until(self._announcement, "the platform to start")[1])

    def _announcement(self):
        assert self.process.poll() is None, f"the platform exited:\n{self.log}"
        return re.search(r"^acoca .*is (?:ready at|listening on) \S+:(\d+)\n", self.log, re.MULTILINE)

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        """Send SIGKILL to the whole process group."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def service(self, role):
        """The role's `psutil.Process` in split mode, or None while it is being restarted."""
        for child in self.descendants():
            with contextlib.suppress(psutil.NoSuchProcess):
                if child.cmdline()[-2:] == ["--role", role]:
                    return child
        return None

    def request(self, method, path, key=None, headers=None, **options):
        authorization = {"Authorization": f"Bearer {key}"} if key else {}
        return self.http.request(method, self.url + path, headers=authorization | (headers or {}), **options)

    def is_ready(self):
        try:
            return self.request("GET", "/readyz").status_code == 200
        except httpx.TransportError:
            return False

    def ask(self, query, key=None, **fields):
        """The HTTP response. `fields` are `params` and `sla`."""
        keys = [consumer["key"] for consumer in self.config.get("consumers", {}).values()]
        return self.request(
            "POST", "/v1/query", key or next(iter(keys), None), json={"query": query, **fields}
        )

    def metrics_with(self, *parts, key=None):
        """The first scrape that has all these texts. A scrape leaves out what takes over half a second."""

        def scraped():
            text = self.request("GET", "/metrics", key).raise_for_status().text
            return all(part in text for part in parts) and text

        return wait_until(scraped, f"metrics with {parts}", timeout_s=15)

    def ledger(self, key=None, **filters):
        """The totals as they stand, which may trail the answers."""
        response = self.request("GET", "/v1/ledger", key or self.config.get("admin_key"), params=filters)
        return response.raise_for_status().json()

    def settled_ledger(self, queries, **filters):
        """The totals, once they count at least `queries`."""

        def settled():
            totals = self.ledger(**filters)
            return totals if totals["queries"] >= queries else None

        return wait_until(settled, f"{queries} queries in the ledger", timeout_s=15)
