"""HTTP Basic authentication (RFC 7617)."""

from __future__ import annotations

import base64

from acoca.resolver.auth.base import Credential


def basic_credential(user: str, password: str) -> Credential:
    return Credential("Authorization", "Basic", base64.b64encode(f"{user}:{password}".encode()).decode())


class BasicAuthenticator:
    """The `Authenticator` of `auth.basic`. It has nothing to renew."""

    def __init__(self, user: str, password: str) -> None:
        self._credential = basic_credential(user, password)

    async def credential(self, timeout_s: float) -> Credential:
        return self._credential

    async def replacement(self, refused: Credential, timeout_s: float) -> None:
        return None

    def note_retry(self, *, was_refused: bool) -> None:
        """There is never one."""
