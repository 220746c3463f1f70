"""The interface of an authenticator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol


class Authenticator(Protocol):
    """One way to present credentials. One instance serves all retrievals from a revision of a provider."""

    async def headers(self) -> Mapping[str, str]:
        """The headers for the next request. It is awaited before each, so it may renew a token."""
