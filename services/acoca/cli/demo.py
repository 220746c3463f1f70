"""`acoca demo`: the simulated city, the platform and live traffic, in one process."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import click

MAX_RATE_PER_S = 1000


def _check_rate(_context: click.Context, _option: click.Parameter, rate: float) -> float:
    if not 0 <= rate <= MAX_RATE_PER_S:  # click's FloatRange lets NaN through
        raise click.BadParameter(f"write a number from 0 to {MAX_RATE_PER_S}.")
    return rate


@click.command("demo")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8080,
    show_default=True,
    help="The platform's port on 127.0.0.1. 0 takes a free one.",
)
@click.option(
    "--rate",
    "rate_per_s",
    default=2.5,
    show_default=True,
    callback=_check_rate,
    help=f"Background queries a second, up to {MAX_RATE_PER_S}. With 0, only yours are on the bill.",
)
@click.option("--seed", default=1, show_default=True, help="Decides the city and the order of the queries.")
@click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the ledger here. By default it goes in a temporary directory, removed on exit.",
)
def command(port: int, rate_per_s: float, seed: int, data_dir: Path | None) -> None:
    """Run a simulated city, the platform and live traffic, until Ctrl-C.

    Prints a curl line to try, then for a minute what three kinds of client see, then the bill as it
    grows. Only changes need the key that it prints. To see what can be asked, read the city's
    configuration with `acoca providers --print-config`.
    """
    from acoca.demo.run import run_demo
    from acoca.runtime.lifecycle import configure_logging, run_until_signal

    configure_logging("demo")
    run_until_signal(partial(run_demo, port=port, rate_per_s=rate_per_s, seed=seed, data_dir=data_dir))
