"""`acoca providers`: the simulated city's REST providers, with no platform."""

from __future__ import annotations

import click

_EXAMPLES = """\b
To put the platform in front of them, in a second terminal:
  acoca providers --print-config > city.yaml
  acoca serve city.yaml

If they are not at http://127.0.0.1:8090, set ACOCA_CITY_URL there first.
"""


@click.command("providers", epilog=_EXAMPLES)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8090, show_default=True, help="0 takes a free port."
)
@click.option("--seed", default=1, show_default=True, help="Decides the traffic, crowds and weather.")
@click.option("--print-config", is_flag=True, help="Print the city's configuration file and exit.")
def command(host: str, port: int, seed: int, print_config: bool) -> None:
    """Run the simulated city's REST providers alone, until Ctrl-C.

    GET / lists their paths, GET /calls counts the requests that each has had, and GET /healthz gives 200.
    """
    if print_config:
        from acoca.demo.files import config_text

        click.echo(config_text(), nl=False)
        return

    import asyncio
    import time

    from acoca.demo.server import running_city
    from acoca.runtime.lifecycle import run_until_signal

    async def serve(stop: asyncio.Event) -> None:
        async with running_city(seed, time.time, host=host, port=port) as url:
            click.echo(f"The city's providers are at {url}/ (Ctrl-C stops them)")
            await stop.wait()

    run_until_signal(serve)
