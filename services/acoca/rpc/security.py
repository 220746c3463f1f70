"""Security between services: a shared secret, and TLS. This loads without gRPC."""

from __future__ import annotations

import codecs
import hmac
import re
import ssl
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from acoca.domain.errors import ConfigError

SECRET_VARIABLE = "ACOCA_RPC_SECRET"
_HEADER = "authorization"
_SECRET = re.compile(r"[ -~]{1,1024}")
_MAX_PEM_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Tls:
    """In PEM. Without `authorities`, gRPC's public ones are trusted."""

    certificate: bytes | None
    key: bytes | None = field(repr=False)
    authorities: bytes | None


@dataclass(frozen=True)
class Security:
    secret: str | None = field(default=None, repr=False)
    tls: Tls | None = None

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        """What every call carries."""
        return ((_HEADER, f"Bearer {self.secret}"),) if self.secret else ()

    def admits(self, metadata: Iterable[Any] | None) -> bool:
        if not self.secret:
            return True
        shown = next((value for name, value in metadata or () if name == _HEADER), "")
        return hmac.compare_digest(shown.encode(errors="replace"), f"Bearer {self.secret}".encode())


OPEN = Security()
"""For loopback, and for sockets in a private directory."""


def read_secret(written: str) -> str | None:
    """White space around it is dropped, since a secret kept in a file usually ends in a line break."""
    if (secret := written.strip()) and not _SECRET.fullmatch(secret):
        raise ConfigError(
            f"{SECRET_VARIABLE} must be one line of at most 1,024 ASCII characters; "
            "make one with `openssl rand -hex 32`"
        )
    return secret or None


def read_tls(certificate: Path | None, key: Path | None, authorities: Path | None) -> Tls | None:
    """Raises `ConfigError` for files that gRPC would fail on later, and without saying why."""
    if not (certificate or key or authorities):
        return None
    if bool(certificate) != bool(key):
        raise ConfigError("--tls-cert and --tls-key go together")
    tls = Tls(
        _certificates("--tls-cert", certificate) if certificate else None,
        _read("--tls-key", key) if key else None,
        _certificates("--tls-ca", authorities) if authorities else None,
    )
    if certificate and key:
        _check_pair(certificate, key)
    return tls


def _read(flag: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_PEM_BYTES).removeprefix(codecs.BOM_UTF8)
    except OSError as error:
        raise ConfigError(f"{flag} {path} cannot be read: {error.strerror}") from None


def _certificates(flag: str, path: Path) -> bytes:
    pem = _read(flag, path)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem.decode("ascii", "ignore"))
    except (ssl.SSLError, ValueError):
        raise ConfigError(f"{flag} {path} holds no certificate in PEM form") from None
    return pem


def _check_pair(certificate: Path, key: Path) -> None:
    def refuse_to_ask() -> NoReturn:
        raise ConfigError(f"--tls-key {key} is encrypted; give one without a passphrase")

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, refuse_to_ask)
    except OSError:
        raise ConfigError(f"--tls-key {key} is not the private key of {certificate}, in PEM form") from None
