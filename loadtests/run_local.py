"""Start the city and the platform on free loopback ports, run Locust against them, and stop them.

Arguments are passed on to Locust, and its exit status is this one's. ACOCA_FLAGS go to `acoca serve`.
LOAD_NOISY is the number of costly queries that a second consumer keeps in flight meanwhile.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import noisy
import yaml

from acoca.demo.files import URL_VARIABLE, config_text

ACOCA = Path(sys.executable).with_name("acoca")
LOCUST = [sys.executable, "-m", "locust", "--locustfile", Path(__file__).with_name("locustfile.py")]
STOP_S = 30


@contextmanager
def serving(arguments: list[str | Path], environment: Mapping[str, str]) -> Iterator[str]:
    """Run an `acoca` command, and give the address that it announces."""
    command = [ACOCA, *arguments, "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            if not (address := re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())):
                sys.exit(f"acoca {arguments[0]} did not start")
            yield address[0]
        finally:
            process.terminate()
            try:
                process.wait(STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="acoca-load-")))
        config = folder / "city.yaml"
        text, consumers = config_text(), {}
        if noisy_connections := int(os.environ.get("LOAD_NOISY", "0")):
            document = noisy.with_noise(yaml.safe_load(text), stack.enter_context(noisy.serving_list()))
            text, consumers = yaml.safe_dump(document, sort_keys=False), document["consumers"]
        config.write_text(text, encoding="utf-8")
        city = stack.enter_context(serving(["providers"], os.environ))
        flags = shlex.split(os.environ.get("ACOCA_FLAGS", ""))
        serve: list[str | Path] = ["serve", "--config", config, "--data-dir", folder / "data", *flags]
        url = stack.enter_context(serving(serve, os.environ | {URL_VARIABLE: city}))
        options = ["--headless", "--only-summary", "--loglevel", "WARNING", *sys.argv[1:], "--host", url]
        if not noisy_connections:
            return subprocess.call([*LOCUST, *options])
        outcomes = stack.enter_context(noisy.asking(url, consumers["noisy"]["key"], noisy_connections))
        status = subprocess.call(
            [*LOCUST, *options], env=os.environ | {"ACOCA_KEY": consumers["quiet"]["key"]}
        )
        print(f"The noisy consumer's queries, which the latencies above leave out: {dict(outcomes)}")
        return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
