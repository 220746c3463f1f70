"""The interface of an authenticator."""

from __future__ import annotations

from typing import Protocol

from msgspec import Struct


class Credential(Struct, frozen=True):
    """A request header that carries a `secret`, after a `scheme` such as Bearer if there is one."""

    header: str
    scheme: str
    secret: str

    @property
    def headers(self) -> dict[str, str]:
        return {self.header: f"{self.scheme} {self.secret}".lstrip()}

    def __repr__(self) -> str:
        return f"Credential({self.header})"


class Authenticator(Protocol):
    """One kind of `auth`. One instance serves every retrieval that is made with the same credentials."""

    async def credential(self, timeout_s: float) -> Credential:
        """The one for the next request. Raises `ProvidersFailed` if that takes a login, which fails."""

    async def replacement(self, refused: Credential, timeout_s: float) -> Credential | None:
        """Another to try after a 401, or None if repeating the request would only cost money."""

    def note_retry(self, *, was_refused: bool) -> None:
        """Takes note of how a request with a `replacement` ended."""
