"""`acoca query`: ask a running platform."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any

import click

from acoca.domain.errors import AcocaError, ConfigError, QueryError

_MAX_INPUT_BYTES = 16 * 2**20
_is_like_a_path = re.compile(r"(?=.*[./])[^\s(]+").fullmatch
_ADVICE = {
    None: " Start a platform with `acoca demo` or `acoca serve`, or set --url.",
    401: " Give a key with --key or ACOCA_KEY.",
    404: " Check that --url is the platform's base URL.",
}
_EXAMPLES = """\b
Examples, against `acoca demo`:
  acoca query 'pull (sky.*) define entity sky is from Weather'
  acoca query parking.cdql
  acoca query --param least=10 --json \\
    'pull (p.*) define entity p is from CarPark where p.availability >= $least'

Exits with 0 for any answer, even a stale or partial one, 2 for a bad query or option, and 1 otherwise.
"""


@click.command("query", epilog=_EXAMPLES, context_settings={"allow_extra_args": True})
@click.argument("cdql", required=False, shell_complete=click.Path().shell_complete)
@click.option("--file", "path", type=click.Path(path_type=Path), help="Read the query from this file.")
@click.option(
    "--url",
    envvar="ACOCA_URL",
    show_envvar=True,
    default="http://127.0.0.1:8080",
    show_default=True,
    help="The platform's base URL. Loopback is never asked through a proxy.",
)
@click.option("--key", envvar="ACOCA_KEY", show_envvar=True, help="A consumer's key, if keys are set.")
@click.option("--sla", help="The SLA to ask under, if not the default one.")
@click.option(
    "--param",
    "pairs",
    multiple=True,
    metavar="NAME=VALUE",
    help="The value of $NAME: JSON if it parses, else text, so `'id=\"12\"'` makes digits text. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON instead of tables.")
def command(
    cdql: str | None,
    path: Path | None,
    url: str,
    key: str | None,
    sla: str | None,
    pairs: tuple[str, ...],
    as_json: bool,
) -> None:
    """Ask a running platform a CDQL query.

    Give the query itself, the name of a file that holds it, or - to read standard input.
    """
    from acoca.cli.views import answer as query_view

    if extra := click.get_current_context().args:
        raise click.UsageError(
            f"A query is one argument, and {extra[0][:40]!r} is a second. Put single quotes around the "
            "query, and double quotes around text inside it."
        )
    params = _parse_params(pairs)
    text = _read_query(cdql, path)
    answer = _ask(url, key, text, params, sla)
    if as_json:
        query_view.print_json(answer)
    else:
        query_view.print_tables(answer)


def _ask(url: str, key: str | None, text: str, params: dict[str, object], sla: str | None) -> dict[str, Any]:
    from acoca.cli.views import answer as query_view
    from acoca.client import Client, ClientError

    try:
        client = Client(url, key=key)
    except ValueError as error:
        raise ConfigError(f"{error} Check --url and --key, or ACOCA_URL and ACOCA_KEY.") from None
    except ImportError as error:  # a SOCKS proxy in the environment
        raise ConfigError(str(error)) from None
    try:
        with client:
            return client.query(text, params=params, sla=sla).raw
    except ClientError as error:
        if error.status == 400:
            shown = query_view.pointed_out(error, text)
            raise QueryError(shown.replace('in "params"', "with --param NAME=VALUE", 1)) from None
        status = f"HTTP {error.status}: " if error.status else ""
        detail = query_view.printable(error.detail)
        detail += "" if detail.endswith((".", "?")) else "."
        raise AcocaError(f"{status}{detail}{_ADVICE.get(error.status, '')}") from None


def _read_query(cdql: str | None, path: Path | None) -> str:
    from acoca.domain.text import decode_text

    if (cdql is None) == (path is None):
        raise click.UsageError("Give one query: as an argument, as - for standard input, or with --file.")
    if cdql is not None and cdql != "-":
        if not _names_a_file(cdql):
            return cdql
        path = Path(cdql)
    name = str(path or "standard input")
    try:
        with click.open_file(path or "-", "rb") as file:
            data = file.read(_MAX_INPUT_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{name}: {error.strerror}") from None
    if len(data) > _MAX_INPUT_BYTES:
        raise ConfigError(f"{name}: over {_MAX_INPUT_BYTES // 2**20} MiB, which is too large for a query")
    return decode_text(data, name)


def _names_a_file(argument: str) -> bool:
    """One that is missing counts if it is written like a path. No query is, since each has a bracket."""
    return os.path.exists(argument) or bool(_is_like_a_path(argument))  # noqa: PTH110  (it must not raise)


def _parse_params(pairs: tuple[str, ...]) -> dict[str, object]:
    params: dict[str, object] = {}
    for pair in pairs:
        name, equals, written = pair.partition("=")
        name = name.removeprefix("$")
        if not name or not equals:
            raise ConfigError(f"--param {pair!r} is not NAME=VALUE")
        if name in params:
            raise ConfigError(f"--param {name!r} is given twice; write a list as '{name}=[1, 2]'")
        params[name] = _json_or_text(written)
    return params


def _json_or_text(written: str) -> object:
    try:
        value = json.loads(written)
        json.dumps(value, allow_nan=False)  # Python reads NaN and 1e999, which JSON cannot carry
    except (ValueError, RecursionError):
        return written
    return value
