"""TLS contexts for a provider's private authority and client certificate."""

from __future__ import annotations

import asyncio
import ssl
import stat
import tempfile
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acoca.config.access import ProviderTls, is_pem
from acoca.domain.errors import ProvidersFailed
from acoca.singleflight import SingleFlight

MAX_CONTEXTS = 256
MAX_PEM_BYTES = 2**20

_Stamps = tuple[tuple[int, int, int] | None, ...]


class TlsError(ProvidersFailed):
    """The value at `key` under `tls` cannot be used. Consumers may see the text, so it names no path."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(f"its `tls.{key}` {reason}")
        self.key = key
        self.reason = reason


class TlsContexts:
    """An LRU cache of contexts. One is built again when its files change, as at a renewal."""

    def __init__(self) -> None:
        self._contexts: OrderedDict[ProviderTls, tuple[_Stamps, ssl.SSLContext]] = OrderedDict()
        self._builds: SingleFlight[ProviderTls, ssl.SSLContext] = SingleFlight()

    async def get(self, tls: ProviderTls) -> ssl.SSLContext:
        """Raises `TlsError`."""
        stamps = tuple(map(_stamp, tls.files.values()))
        known_stamps, context = self._contexts.get(tls, (None, None))
        if context is None or stamps != known_stamps:
            try:
                context = await self._builds.do(tls, lambda: asyncio.to_thread(build_context, tls))
            except TlsError:
                # A renewal replaces the certificate and the key one after the other.
                if context is None:
                    raise
        self._contexts[tls] = stamps, context
        self._contexts.move_to_end(tls)
        if len(self._contexts) > MAX_CONTEXTS:
            self._contexts.popitem(last=False)
        return context


def build_context(tls: ProviderTls) -> ssl.SSLContext:
    """Trusts `ca` as well as the system's authorities, as a token server may be public. Raises `TlsError`."""
    context = ssl.create_default_context()
    context.set_alpn_protocols(["http/1.1"])
    if tls.ca:
        _load_certificates(context, "ca", _read("ca", tls.ca))
    if tls.cert:
        certificate = _read("cert", tls.cert)
        _load_certificates(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "cert", certificate)
        _load_identity(context, certificate, _read("key", tls.key) if tls.key else certificate, tls)
    return context


def _load_certificates(context: ssl.SSLContext, key: str, pem: str) -> None:
    try:
        context.load_verify_locations(cadata=pem)
    except (ssl.SSLError, ValueError):
        raise TlsError(key, "holds no certificate in PEM form") from None


def _load_identity(context: ssl.SSLContext, certificate: str, key: str, tls: ProviderTls) -> None:
    if "PRIVATE KEY-----" not in key:
        raise TlsError(
            "key", "holds no private key in PEM form" if tls.key else "is required, as cert has none"
        )
    is_encrypted = False

    def password() -> str:
        """Without this, OpenSSL would ask on the terminal."""
        nonlocal is_encrypted
        is_encrypted = True
        return tls.password or ""

    try:
        with _as_file(certificate) as certificate_path, _as_file(key) as key_path:
            context.load_cert_chain(certificate_path, key_path, password)
    except (OSError, ValueError) as error:
        reason = getattr(error, "reason", None)
        if reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise TlsError("key", "does not belong to the certificate") from None
        if is_encrypted:
            wrong = "does not decrypt the key" if tls.password else "is required, as the key is encrypted"
            raise TlsError("password", wrong) from None
        raise TlsError("cert", f"cannot be loaded with its key ({reason or 'damaged'})") from None


@contextmanager
def _as_file(pem: str) -> Iterator[str]:
    """`ssl` loads a key only from a path. This file has no name in any directory."""
    with tempfile.TemporaryFile() as file:
        file.write(pem.encode())
        file.seek(0)
        yield f"/dev/fd/{file.fileno()}"


def _read(key: str, value: str) -> str:
    """Only ASCII is kept: bundles have comments in any encoding."""
    if is_pem(value):
        return value.encode("ascii", "ignore").decode()
    try:
        status = Path(value).stat()
        if not stat.S_ISREG(status.st_mode) or status.st_size > MAX_PEM_BYTES:
            raise TlsError(key, f"is not a file of up to {MAX_PEM_BYTES // 2**20} MiB")
        return Path(value).read_text("ascii", "ignore")
    except (OSError, ValueError) as error:
        raise TlsError(key, f"cannot be read: {getattr(error, 'strerror', None) or 'not a path'}") from None


def _stamp(path: str) -> tuple[int, int, int] | None:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
