"""`acoca check`: validate a configuration file."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from acoca.domain.errors import ConfigError
from acoca.runtime.config_argument import FILE, one_config_path
from acoca.runtime.duration_flag import LISTEN_S, parse_duration_flag

if TYPE_CHECKING:
    from acoca.config import Config

_MAX_NAMES = 8


@click.command("check")
@click.argument("file", metavar="FILE", required=False, type=FILE)
@click.option("--config", "config_option", metavar="FILE", type=FILE, help="The same as the argument.")
@click.option("--live", is_flag=True, help="Also call each provider once, at its cost, and show what mapped.")
@click.option(
    "--bind",
    multiple=True,
    metavar="NAME=VALUE",
    help="With --live, the value of {NAME} in a URL. Without one, that provider is skipped.",
)
@click.option(
    "--listen", metavar="DURATION", help="With --live, the longest wait for a topic's messages. Default: 10s."
)
@click.option(
    "--spend-refresh-token",
    is_flag=True,
    help="With --live, log in with a refresh_token, which the server may take only once.",
)
def command(
    file: Path | None,
    config_option: Path | None,
    live: bool,
    bind: tuple[str, ...],
    listen: str | None,
    spend_refresh_token: bool,
) -> None:
    """Validate the configuration in FILE. No provider is called without --live.

    Prints a summary, what each paid provider can cost in a day, and warnings of likely mistakes, and
    exits with 0. Or prints each fault with its line, key and remedy, and exits with 2. Environment
    variables are read as `acoca serve` reads them. With --live, exits with 1 if a provider fails or
    an attribute has no value for any entity. Its calls fetch every page, and count towards no ledger,
    `rate_limit` or `budget`. It listens to each MQTT topic, and takes nothing from a running platform.
    """
    from acoca.config.errors import DocumentError
    from acoca.diagnostics.config_warnings import config_warnings
    from acoca.diagnostics.daily_cost import daily_costs
    from acoca.diagnostics.tls_files import tls_faults
    from acoca.runtime.config_file import parse_config, read_text
    from acoca.tensorflow_support import missing_extra

    file = one_config_path(file, config_option)
    if bind and not live:
        raise ConfigError("--bind has no effect without --live.")
    if listen and not live:
        raise ConfigError("--listen has no effect without --live.")
    listen_s = parse_duration_flag("--listen", listen, LISTEN_S)
    try:
        written = read_text(file)
        config = parse_config(written, str(file), os.environ)
        if faults := tls_faults(config, written):
            raise DocumentError(str(file), faults)
    except DocumentError as error:
        for fault in error.faults:
            click.echo(fault, err=True)
        count = len(error.faults)
        raise ConfigError(f"{file} has {count} {'fault' if count == 1 else 'faults'}.") from None
    click.echo(f"{click.format_filename(file)} is valid.")
    for label, text in _summary(config):
        click.echo(f"  {label:<10} {text}")
    for line in daily_costs(config):
        click.echo(line)
    for warning in config_warnings(config, written):
        click.echo(f"Warning: {warning.describe(str(file))}", err=True)
    if lack := missing_extra(config.cache):
        click.echo(f"Note: {lack}")
    if live:
        _call_providers(written, config, bind, listen_s, spend_refresh_token)


def _call_providers(
    written: str, config: Config, bind: tuple[str, ...], listen_s: float, spend_refresh_token: bool
) -> None:
    import asyncio

    from acoca.config.loader.variables import variables_in
    from acoca.diagnostics.check_live import check_live, parse_bindings

    variables = [os.environ.get(name, "") for name in variables_in(written)]
    bindings = parse_bindings(bind, config)
    asyncio.run(check_live(config, bindings, variables, listen_s, spend_refresh_token=spend_refresh_token))


def _summary(config: Config) -> Iterator[tuple[str, str]]:
    yield "providers", _names(config.providers) or "none"
    if pushed := [name for name, provider in config.providers.items() if provider.ingest]:
        yield "pushed", _names(pushed)
    yield "types", _names(dict.fromkeys(provider.type for provider in config.providers.values())) or "none"
    yield "SLAs", _names(config.slas)
    yield "consumers", _names(config.consumers) or "none: anyone on loopback may ask"
    memory = "Redis" if config.cache.url else "embedded Valkey"
    if config.cache.sites:
        memory = f"the sites {_names(config.cache.sites.sites)}"
    yield "cache", f"{config.cache.agent}, up to {config.cache.capacity:,} entities, on {memory}"


def _names(names: Collection[str]) -> str:
    more = f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(list(names)[:_MAX_NAMES]) + more
