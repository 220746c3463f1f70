"""`acoca serve`: the platform in one process, as supervised processes, or one service alone."""

from __future__ import annotations

import asyncio
import logging
import os
import re
import signal
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from acoca.domain.errors import ConfigError
from acoca.runtime.config_argument import FILE, one_config_path
from acoca.runtime.options import operating_options
from acoca.runtime.roles import ROLES

if TYPE_CHECKING:
    from acoca.rpc.security import Security

log = logging.getLogger(__name__)

_MAX_WORKERS = 64
_PEM_FILE = click.Path(path_type=Path, readable=False)
_PEER = re.compile(r"(\w+)=(unix:.+|(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5}))")


@click.command("serve")
@click.argument("file_path", metavar="FILE", required=False, type=FILE)
@click.option("--config", "config_option", metavar="FILE", type=FILE, help="The same as the argument.")
@click.option("--host", default="127.0.0.1", show_default=True, help="Beyond loopback, keys are required.")
@click.option(
    "--port", default=8080, show_default=True, type=click.IntRange(0, 65535), help="0 takes any free port."
)
@click.option(
    "--data-dir",
    default="./acoca-data",
    show_default=True,
    metavar="DIR",
    type=click.Path(path_type=Path, readable=False),
    help="Where the ledger and its journal are kept.",
)
@click.option("--split", is_flag=True, help="Run each role as a supervised process, over gRPC.")
@click.option(
    "--workers",
    metavar="N",
    type=click.IntRange(1, _MAX_WORKERS),
    help="Answer queries in N supervised processes that share the port.",
)
@click.option(
    "--role",
    type=click.Choice(list(ROLES)),
    help="Run this role alone. The gateway listens for HTTP, the others for gRPC.",
)
@click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="ROLE=HOST:PORT",
    envvar="ACOCA_PEERS",
    show_envvar=True,
    help="With --role, the address of a role that it calls. Repeat it for each, and for each replica.",
)
@click.option(
    "--tls-cert",
    metavar="FILE",
    type=_PEM_FILE,
    envvar="ACOCA_TLS_CERT",
    show_envvar=True,
    help="With --role, the certificate that it shows to other roles.",
)
@click.option(
    "--tls-key",
    metavar="FILE",
    type=_PEM_FILE,
    envvar="ACOCA_TLS_KEY",
    show_envvar=True,
    help="That certificate's private key.",
)
@click.option(
    "--tls-ca",
    metavar="FILE",
    type=_PEM_FILE,
    envvar="ACOCA_TLS_CA",
    show_envvar=True,
    help="With --role, the authorities that sign its peers' certificates.",
)
@operating_options
def command(
    file_path: Path | None,
    config_option: Path | None,
    host: str,
    port: int,
    data_dir: Path,
    split: bool,
    workers: int | None,
    role: str | None,
    peers: tuple[str, ...],
    tls_cert: Path | None,
    tls_key: Path | None,
    tls_ca: Path | None,
) -> None:
    """Run the platform, or one of its roles, with the configuration in FILE, which is YAML or JSON.

    Ctrl-C or SIGTERM lets the queries under way finish, then stops. SIGHUP reloads the file.
    Roles that listen beyond loopback need one shared secret in ACOCA_RPC_SECRET.

    \b
    Examples:
      acoca serve city.yaml
      acoca serve city.yaml --split
      acoca serve city.yaml --workers 4
      acoca serve city.yaml --role gateway --peer query=127.0.0.1:7001
    """
    config_path = one_config_path(file_path, config_option)
    _check_mode(split, workers, role)
    addresses = parse_peers(role, peers) if role else {}

    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is something to reload.

    from acoca.runtime.lifecycle import configure_logging, run_until_signal
    from acoca.runtime.reloading import LiveFile, read_file, reloading

    file = LiveFile(read_file(config_path))
    configure_logging(role or "acoca")

    running: AbstractAsyncContextManager[str]
    if role:
        from acoca.runtime.one_role import running_role

        running = running_role(
            role,
            file,
            host=host,
            port=port,
            data_dir=data_dir,
            addresses=addresses,
            security=_security(role, tls_cert, tls_key, tls_ca),
        )
    elif split or workers:
        from acoca.runtime.supervisor import running_split

        running = running_split(file, host=host, port=port, data_dir=data_dir, workers=workers)
    else:
        from acoca.runtime.platform import running_platform

        running = running_platform(file, host=host, port=port, data_dir=data_dir)

    async def serve(stop: asyncio.Event) -> None:
        async with reloading(file, config_path), running as address:
            click.echo(f"acoca {role} is listening on {address}" if role else f"acoca is ready at {address}")
            log.info("started at %s", address)
            await stop.wait()
            log.info("stopping")
        log.info("stopped")

    run_until_signal(serve)


def _check_mode(split: bool, workers: int | None, role: str | None) -> None:
    if split and role:
        raise ConfigError("--split runs every service and --role runs one; give only one of them")
    if workers and split:
        raise ConfigError("--workers already runs the services as supervised processes; leave out --split")
    if workers and role:
        raise ConfigError("--workers runs every service and --role runs one; start more replicas of the role")
    context = click.get_current_context()
    for option in context.command.params if not role else ():
        given = context.get_parameter_source(option.name or "") is click.core.ParameterSource.COMMANDLINE
        if given and option.name in ("peers", "tls_cert", "tls_key", "tls_ca"):
            raise ConfigError(f"{option.opts[0]} goes with --role: it is for calls between services")


def _security(role: str, certificate: Path | None, key: Path | None, authorities: Path | None) -> Security:
    from acoca.rpc.security import SECRET_VARIABLE, Security, read_secret, read_tls

    if authorities and not (certificate or key) and role != "gateway":
        raise ConfigError(f"with TLS, --role {role} needs --tls-cert and --tls-key too")
    return Security(read_secret(os.environ.get(SECRET_VARIABLE, "")), read_tls(certificate, key, authorities))


def parse_peers(role: str, peers: tuple[str, ...]) -> dict[str, list[str]]:
    """The addresses that `role` needs. Others may be given too, so that one setting serves every role."""
    addresses: dict[str, list[str]] = {}
    for peer in filter(None, ",".join(peers).split(",")):
        match = _PEER.fullmatch(peer)
        if not match or (match[3] and not 0 < int(match[3]) < 2**16):
            raise ConfigError(f"the peer {peer!r} is not ROLE=HOST:PORT, such as query=127.0.0.1:7001")
        if match[1] not in ROLES:
            raise ConfigError(f"the peer {peer!r} names no role; the roles are {', '.join(ROLES)}")
        addresses.setdefault(match[1], []).append(match[2])
    if missing := [callee for callee in ROLES[role].calls if callee not in addresses]:
        flags = " ".join(f"--peer {callee}=HOST:PORT" for callee in missing)
        raise ConfigError(f"--role {role} needs the address of each service that it calls; add {flags}")
    return {callee: addresses[callee] for callee in ROLES[role].calls}
