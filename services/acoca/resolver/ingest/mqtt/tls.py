"""The TLS context for a broker."""

from __future__ import annotations

import ssl

from acoca.config.access import ProviderTls
from acoca.resolver.http.tls import build_context


class _ClosedOnFailure(ssl.SSLSocket):
    """paho leaves the socket of a failed handshake to the garbage collector."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def broker_context(tls: ProviderTls | None) -> ssl.SSLContext:
    """Reads the files afresh, so each connection has the latest certificates. Raises `TlsError`."""
    context = build_context(tls) if tls else ssl.create_default_context()
    context.set_alpn_protocols([])
    context.sslsocket_class = _ClosedOnFailure
    return context
