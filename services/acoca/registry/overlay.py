"""The overlay: the changes made through the API, in their stored format."""

from __future__ import annotations

from typing import Any

import msgspec
from msgspec import Struct, field, structs

from acoca.domain.errors import ConfigError
from acoca.domain.purges import Purges
from acoca.interfaces.registry import Kind

FORMAT = 1


class RegistryChange(Struct, frozen=True, omit_defaults=True):
    """One entry that was stored or removed through the API.

    Without an `entry`, it removes the file's. A consumer with no `key_sha256` has the file's key.
    """

    kind: Kind
    name: str
    entry: dict[str, Any] | None = None
    key_sha256: str | None = None


class Overlay(Struct, frozen=True):
    """All the changes made through the API.

    `serial` counts the writes. `had_consumers` outlasts the last of them, and keeps the platform shut.
    """

    format: int = FORMAT
    serial: int = 0
    had_consumers: bool = False
    changes: list[RegistryChange] = field(default_factory=list)
    purges: Purges = field(default_factory=dict)

    def find(self, kind: Kind, name: str) -> RegistryChange | None:
        return next((c for c in self.changes if c.kind == kind and c.name == name), None)

    def with_change(self, change: RegistryChange) -> Overlay:
        """An entry keeps its place, since the order of providers and SLAs has a meaning."""
        changes = {(c.kind, c.name): c for c in (*self.changes, change)}
        return structs.replace(self, changes=list(changes.values()))

    def without(self, kind: Kind, name: str | None) -> Overlay:
        """None stands for every name."""
        kept = [c for c in self.changes if c.kind != kind or name not in (None, c.name)]
        return structs.replace(self, changes=kept)


class _Header(Struct):
    format: int


def encode(overlay: Overlay) -> bytes:
    return msgspec.json.encode(overlay)


def decode(body: bytes) -> Overlay:
    """Raises `ConfigError`."""
    try:
        found = msgspec.json.decode(body, type=_Header).format
        if found == FORMAT:
            return msgspec.json.decode(body, type=Overlay)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise ConfigError("The registry's stored changes are damaged; restore the records.") from None
    raise ConfigError(
        f"The registry's stored changes have format {found}, and this version reads {FORMAT}; upgrade acoca."
    )
