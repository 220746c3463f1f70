"""The interface of the registry: the configuration that can be changed while the platform runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, Protocol

Kind = Literal["providers", "slas", "consumers", "situations"]

Admission = Literal["configured", "keys", "nobody"]
"""Who is let in: whom the configuration says; only holders of its keys, even if it has no consumers; or
nobody, because the stored changes are not known yet."""

NOUNS: dict[Kind, str] = {
    "providers": "provider",
    "slas": "SLA",
    "consumers": "consumer",
    "situations": "situation",
}
MAX_BODY_BYTES = 256 * 2**10


@dataclass(frozen=True, slots=True)
class RegistryEntry:
    """A provider, SLA, consumer or situation.

    `shown` is the entry as it was written, less its secrets. With a `conflict`, it is not in force.
    """

    name: str
    origin: Literal["file", "api"]
    shown: dict[str, Any]
    conflict: str | None = None


@dataclass(frozen=True, slots=True)
class Stored:
    """The result of a write. `key` is one that was generated for a consumer, and cannot be had again."""

    entry: RegistryEntry
    created: bool
    key: str | None = None


class Registry(Protocol):
    """Reads and changes the entries.

    A write is durable and in force when it returns. Otherwise it raises, and has changed nothing.
    """

    def admission(self) -> Admission:
        """The configuration's followers are called whenever this may have changed."""

    def entries(self, kind: Kind) -> list[RegistryEntry]: ...

    def entry(self, kind: Kind, name: str) -> RegistryEntry:
        """Raises `NotFound`."""

    async def store(self, kind: Kind, name: str | None, body: str) -> Stored:
        """Add or replace the entry `name`. With None, add the one that `body` names, and replace none."""

    async def remove(self, kind: Kind, name: str) -> None: ...

    async def restore(self, kind: Kind, name: str | None) -> None:
        """Go back to what the file says of `name` or, with None, of the whole collection."""

    async def purge(self, provider: str, bound: tuple[str, ...] | None) -> None:
        """Void what has been retrieved for the source with those values or, with None, for all sources."""
