"""`acoca health`: a readiness probe, for images that have no curl and for gRPC under TLS."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, urlsplit

import click

from acoca.domain.errors import ConfigError, Unavailable

_TIMEOUT_S = 3.0
_MAX_REPLY_BYTES = 4096


@click.command("health")
@click.argument("url", default="http://127.0.0.1:8080")
@click.option(
    "--tls-ca",
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    envvar="ACOCA_TLS_CA",
    show_envvar=True,
    help="Use TLS for gRPC, and trust these authorities.",
)
@click.option("--server-name", metavar="NAME", help="The name in the certificate, if not the URL's host.")
def command(url: str, tls_ca: Path | None, server_name: str | None) -> None:
    """Exit with 0 if the role at URL is ready, and with 1 if not. No key is needed.

    \b
    Examples:
      acoca health                          the gateway at http://127.0.0.1:8080
      acoca health http://HOST:PORT/PATH    any path, in place of /readyz
      acoca health grpc://HOST:PORT         another role
    """
    address = _parse(url)
    reason = _ask_grpc(address, tls_ca, server_name) if address.scheme == "grpc" else _ask_http(address)
    if reason:
        raise Unavailable(f"{address.netloc} is not ready: {reason}")
    click.echo("ready")


def _parse(url: str) -> SplitResult:
    try:
        address = urlsplit(url)
        has_port = address.port or (address.scheme == "http" and address.port is None)
        if address.scheme in ("http", "grpc") and address.hostname and has_port and "@" not in address.netloc:
            return address
    except ValueError:
        pass
    raise ConfigError("the URL is neither http://HOST:PORT nor grpc://HOST:PORT")


def _ask_http(address: SplitResult) -> str | None:
    from contextlib import closing
    from http.client import HTTPConnection, HTTPException

    try:
        with closing(HTTPConnection(address.netloc, timeout=_TIMEOUT_S)) as connection:
            connection.request("GET", address.path if address.path.strip("/") else "/readyz")
            response = connection.getresponse()
            body = response.read(_MAX_REPLY_BYTES)
    except (OSError, HTTPException, UnicodeError) as error:
        return getattr(error, "strerror", None) or repr(error)
    if response.status == 200:
        return None
    try:
        return f"HTTP {response.status}, {json.loads(body)['detail']!r}"
    except (ValueError, KeyError, TypeError):
        return f"HTTP {response.status}"


def _ask_grpc(address: SplitResult, authorities: Path | None, server_name: str | None) -> str | None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # Read when gRPC loads.
    import grpc
    from grpc_health.v1 import health_pb2, health_pb2_grpc

    from acoca.rpc.security import read_tls

    options: list[tuple[str, object]] = [("grpc.enable_http_proxy", 0)]
    if tls := read_tls(None, None, authorities):
        options += [("grpc.ssl_target_name_override", server_name)] if server_name else []
        channel = grpc.secure_channel(address.netloc, grpc.ssl_channel_credentials(tls.authorities), options)
    else:
        channel = grpc.insecure_channel(address.netloc, options)
    stub: Any = health_pb2_grpc.HealthStub(channel)
    with channel:
        try:
            reply = stub.Check(health_pb2.HealthCheckRequest(), _TIMEOUT_S)
        except grpc.RpcError as error:
            return error.details() or error.code().name
    return None if reply.status == health_pb2.HealthCheckResponse.SERVING else "it says so itself"
