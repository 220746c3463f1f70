"""`acoca proxy`: one API behind the cache, served at its own root, with no configuration file."""

from __future__ import annotations

import asyncio
import json
import os
import re
import secrets
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import click

from acoca.domain.errors import ConfigError

if TYPE_CHECKING:
    from acoca.registry.file import ConfigFile

KEY_VARIABLE = "ACOCA_PROXY_KEY"
ADMIN_KEY_VARIABLE = "ACOCA_ADMIN_KEY"

_DATA_ROOT = Path("acoca-proxy-data")
_CONSUMER = "client"
_FLAGS = {"url": "URL", "headers": "--header", "reads": "--read"}


@click.command("proxy")
@click.argument("url")
@click.option(
    "--max-age",
    metavar="TIME",
    help="The oldest reply served as fresh, such as 10m. By default the API's own headers decide.",
)
@click.option("--cost", metavar="MONEY", help="What one call to the API costs, such as 0.0015.")
@click.option("--rate-limit", metavar="RATE", help="The most calls to make, such as 1000/1d.")
@click.option("--budget", metavar="RATE", help="The most money to spend, such as 5/1d.")
@click.option("--pace", is_flag=True, help="Make the rate limit and the budget last their period.")
@click.option(
    "--header",
    "headers",
    multiple=True,
    metavar="'NAME: VALUE'",
    help="Add it to every call. ${VARIABLE} is read from the environment. Repeatable.",
)
@click.option(
    "--read",
    "reads",
    multiple=True,
    metavar="PATH",
    help="A path whose POSTs are reads, cached by their body, such as /graphql. Repeatable.",
)
@click.option(
    "--host", default="127.0.0.1", show_default=True, help=f"Beyond loopback, {KEY_VARIABLE} is required."
)
@click.option(
    "--port", default=8080, show_default=True, type=click.IntRange(0, 65535), help="0 takes any free port."
)
@click.option(
    "--data-dir",
    metavar="DIR",
    type=click.Path(path_type=Path, readable=False),
    help=f"Where the ledger and the spent quota are kept.  [default: ./{_DATA_ROOT}/HOST]",
)
def command(host: str, port: int, data_dir: Path | None, **settings: Any) -> None:
    """Serve the API at URL through the cache. Clients change only their base URL.

    The console is at /_acoca/. With ACOCA_PROXY_KEY set, clients send that key in the header Acoca-Key, and
    ACOCA_ADMIN_KEY opens the console.

    \b
    Examples:
      acoca proxy https://api.example/v2 --max-age 10m --cost 0.0015 --rate-limit 1000/1d
      acoca proxy https://api.example/v2 --header 'Authorization: Bearer ${API_KEY}'
    """
    from acoca.gateway.loopback import is_loopback

    if not (is_loopback(host) or os.environ.get(KEY_VARIABLE)):
        raise ConfigError(
            f"Listening on {host or 'every address'} without a key would let anyone spend at your API; "
            f"set {KEY_VARIABLE} to a key that clients will send in Acoca-Key, or use --host 127.0.0.1"
        )
    name = _name_of(settings["url"])
    file = proxy_file(name, settings)

    from acoca.cli.views.savings import savings_line, welcome
    from acoca.runtime.lifecycle import configure_logging, run_until_signal
    from acoca.runtime.options import ROOT_PROXY
    from acoca.runtime.platform import running_platform
    from acoca.runtime.reloading import LiveFile

    os.environ[ROOT_PROXY] = name
    os.environ.setdefault("ACOCA_LOG_LEVEL", "warning")
    configure_logging("proxy")
    folder = data_dir or _DATA_ROOT / name

    async def serve(stop: asyncio.Event) -> None:
        async with running_platform(LiveFile(file), host=host, port=port, data_dir=folder) as address:
            click.echo(welcome(address, file.config.proxies[name], folder))
            async with savings_line(address, file.config, name):
                await stop.wait()

    run_until_signal(serve)


def _name_of(url: str) -> str:
    """The API's host, under which it is billed."""
    try:
        host = urlsplit(url).hostname or ""
    except ValueError:
        host = ""
    return host if re.fullmatch(r"[a-z0-9][a-z0-9_.-]{0,99}", host) else "api"


def proxy_file(name: str, settings: dict[str, Any]) -> ConfigFile:
    """The configuration that the flags stand for. Raises `ConfigError`, which names the flag at fault."""
    from acoca.config.errors import DocumentError
    from acoca.registry.file import config_file
    from acoca.runtime.config_file import parse_config

    given = {**settings, "headers": _headers(settings["headers"])}
    proxy = {key: value for key, value in given.items() if value or value == ""}
    text = json.dumps({"proxies": {name: proxy}, **_keys()}, ensure_ascii=False)
    try:
        return config_file(parse_config(text, "", os.environ), text)
    except DocumentError as error:
        raise ConfigError(_in_terms_of_flags(error.detail, name)) from None


def _headers(written: tuple[str, ...]) -> dict[str, str]:
    """No error repeats a value, since it is likely a key."""
    headers: dict[str, str] = {}
    for header in written:
        name, _, value = (part.strip() for part in header.partition(":"))
        if not (name and value):
            raise ConfigError("--header: write a name and a value, such as 'X-Api-Key: ${API_KEY}'")
        if name.lower() in map(str.lower, headers):
            raise ConfigError(f"--header: {name} is given twice; keep one")
        headers[name] = value
    return headers


def _keys() -> dict[str, object]:
    keys: dict[str, object] = {}
    if os.environ.get(KEY_VARIABLE):
        keys["consumers"] = {_CONSUMER: {"key": f"${{{KEY_VARIABLE}}}", "slas": ["default"]}}
        keys["admin_key"] = secrets.token_urlsafe()  # the savings line needs one
    if os.environ.get(ADMIN_KEY_VARIABLE):
        keys["admin_key"] = f"${{{ADMIN_KEY_VARIABLE}}}"
    return keys


def _in_terms_of_flags(fault: str, name: str) -> str:
    fault = fault.partition(": ")[2]
    if found := re.match(rf"proxies\.{re.escape(name[:60])}…?\.(\w+)\S*: ", fault):
        fault = f"{_FLAGS.get(found[1], '--' + found[1].replace('_', '-'))}: {fault[found.end() :]}"
    return (
        fault.replace("a rate_limit or a budget", "--rate-limit or --budget")
        .replace(f"consumers.{_CONSUMER}.key", KEY_VARIABLE)
        .replace("admin_key", ADMIN_KEY_VARIABLE)
    )
