"""Authentication by fixed headers, such as an API key or a bearer token that does not expire."""

from __future__ import annotations

from collections.abc import Mapping

from acoca.config import Provider


class FixedHeaders:
    """The `Authenticator` that sends the provider's `headers` as they are written."""

    def __init__(self, provider: Provider) -> None:
        self._headers = provider.headers

    async def headers(self) -> Mapping[str, str]:
        return self._headers
