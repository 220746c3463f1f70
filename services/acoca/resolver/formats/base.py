"""The interface of a reply format."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from acoca.config import Provider


class Decoded(NamedTuple):
    """A reply's body as a JSON value, with a (field, cause) for each warning about it."""

    document: Any
    warnings: tuple[tuple[str, str], ...] = ()


class Format(Protocol):
    """A decoder of replies. `accept` is the default `Accept` header of the requests for them."""

    @property
    def accept(self) -> str: ...

    def configured(self, provider: Provider) -> Format:
        """This format with the provider's options."""

    async def decode(self, body: bytes, content_type: str) -> Decoded:
        """Raises `ProvidersFailed` unless the body is one whole document."""
