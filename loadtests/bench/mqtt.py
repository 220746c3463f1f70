"""Messages a second through a real Mosquitto, each acknowledged only once it is durable."""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from loadtests.bench.stage import platform
from tests.support.mosquitto import running_mosquitto
from tests.support.platform import wait_until

MESSAGES = 30_000
ENTITIES = 10_000


def mqtt(_feeds: str) -> Iterator[str]:
    """The messages are queued while the platform is stopped, so that the publisher sets no limit."""
    with tempfile.TemporaryDirectory() as folder, running_mosquitto(Path(folder)) as broker:
        attributes = {name: {"type": "number", "lifetime": "1h"} for name in ("load", "level")}
        ingest = {"mqtt": broker.url, "topic": "sensors/{id}"}
        with platform({"sensors": {"type": "Sensor", "ingest": ingest, "attributes": attributes}}) as running:

            def health(key: str) -> object:
                time.sleep(0.05)
                return running.request("GET", "/v1/health/providers", "admin").json()["providers"][0][key]

            wait_until(lambda: health("state") == "healthy")
            running.stop()
            readings = (json.dumps({"load": n / 7, "level": n}) for n in range(MESSAGES))
            broker.publish(*((f"sensors/s{n % ENTITIES}", each) for n, each in enumerate(readings)))
            running.start()
            process = psutil.Process(running.process.pid)
            count = MESSAGES - int(str(wait_until(lambda: health("readings"))))
            began_at, began_cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
            wait_until(lambda: health("readings") == MESSAGES, timeout_s=300)
            took_s, cpu_s = time.monotonic() - began_at, sum(process.cpu_times()[:2]) - began_cpu_s
    yield (
        f"mqtt, QoS 1, {ENTITIES:,} entities: {count / took_s:,.0f} messages a second; "
        f"{1e6 * cpu_s / count:.0f} µs of CPU each, or {count / cpu_s:,.0f} a second of one core"
    )
