"""The values that an NGSIv2 subscription last saw, as digests, and what has changed since. No I/O."""

from __future__ import annotations

from collections.abc import Mapping
from hashlib import blake2b
from typing import Any

import msgspec
from msgspec import Struct

from acoca.domain.turns import give_way, paced
from acoca.subscriptions.model import FORMAT, digest_of

MAX_BYTES = 8 * 2**20

Digests = dict[tuple[str, str], bytes]
"""The digests of entities, by their type and id."""

_WIDTH = 8
_ABSENT = bytes(_WIDTH)


class TypeDigests(Struct):
    """For each entity's id, the digests of `attributes`, end to end."""

    attributes: tuple[str, ...]
    entities: dict[str, bytes] = {}

    def of(self, row: Mapping[str, Any], *, is_complete: bool) -> bytes:
        """Unless the answer `is_complete`, a null may be a provider's failure, and so changes nothing."""
        digests = [_digest(row.get(name)) for name in self.attributes]
        if not is_complete and (before := self.entities.get(row["id"])):
            digests = [
                old if new == _ABSENT else new for old, new in zip(_split(before), digests, strict=True)
            ]
        return b"".join(digests)

    def changed(self, entity: str, digests: bytes) -> set[str]:
        """The attributes that differ. For a new entity, those that it has."""
        before = self.entities.get(entity, bytes(len(digests)))
        columns = zip(self.attributes, _split(before), _split(digests), strict=True)
        return {name for name, old, new in columns if old != new}

    def with_attributes(self, attributes: tuple[str, ...]) -> TypeDigests:
        """After a change of the configuration. No entity has had an attribute that is new."""
        if attributes == self.attributes:
            return self
        entities = {}
        for entity, digests in paced(self.entities.items()):
            known = dict(zip(self.attributes, _split(digests), strict=True))
            entities[entity] = b"".join(known.get(name, _ABSENT) for name in attributes)
        return TypeDigests(attributes, entities)


class Baseline(Struct, kw_only=True):
    """`name` is that in the subscription's terms. Any other baseline was taken for other terms."""

    format: int = FORMAT
    name: str
    types: dict[str, TypeDigests] = {}

    def align(self, attributes_by_type: Mapping[str, tuple[str, ...]]) -> bool:
        """Keeps just these types and attributes. True if it had any others."""
        if attributes_by_type == {name: each.attributes for name, each in self.types.items()}:
            return False
        self.types = {
            name: self.types.get(name, TypeDigests(attributes)).with_attributes(attributes)
            for name, attributes in attributes_by_type.items()
        }
        return True

    def update(self, seen: Digests) -> None:
        for (type_name, entity), digests in seen.items():
            self.types[type_name].entities[entity] = digests

    def forget_all_but(self, ids_by_type: Mapping[str, set[str]]) -> bool:
        """True if it had any other entity."""
        gone = [(each, each.entities.keys() - ids_by_type[name]) for name, each in self.types.items()]
        for known, ids in gone:
            for entity in paced(ids):
                del known.entities[entity]
        return any(ids for _, ids in gone)

    def size_bytes_with(self, ids_by_type: Mapping[str, set[str]]) -> int:
        size_bytes = 0
        for name, known in self.types.items():
            give_way()
            ids = known.entities.keys() | ids_by_type[name]
            size_bytes += len("".join(ids).encode()) + len(ids) * _WIDTH * len(known.attributes)
        return size_bytes

    def has_room_for(self, ids_by_type: Mapping[str, set[str]]) -> bool:
        return self.size_bytes_with(ids_by_type) <= MAX_BYTES

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @staticmethod
    def decode(body: bytes) -> Baseline | None:
        try:
            baseline = msgspec.msgpack.decode(body, type=Baseline)
        except msgspec.DecodeError:
            return None
        return baseline if baseline.format == FORMAT else None


def _digest(value: Any) -> bytes:
    if value is None:
        return _ABSENT
    if type(value) is float and value.is_integer():
        value = int(value)
    encoded = msgspec.json.encode(value)
    if isinstance(value, dict | list):
        return digest_of(encoded)[:_WIDTH]
    return blake2b(encoded, digest_size=_WIDTH).digest()


def _split(digests: bytes) -> list[bytes]:
    return [digests[at : at + _WIDTH] for at in range(0, len(digests), _WIDTH)]
