"""The catalog: each entity type and its attributes, as its providers together define them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from acoca.config import Provider
from acoca.config.attributes import ValueType


@dataclass(frozen=True, slots=True)
class AttributeInfo:
    """An attribute of an entity type.

    `stable` says that no provider ever changes it: it is `static`, bound in a URL, or lives for ever.
    """

    type: ValueType | None = None
    unit: str | None = None
    stable: bool = False


@dataclass(frozen=True, slots=True)
class EntityType:
    """An entity type that queries can name.

    `attributes` is in the order of the configuration, and leaves out `id`, which every entity has.
    """

    name: str
    attributes: Mapping[str, AttributeInfo]
    providers: Mapping[str, Provider]


Catalog = Mapping[str, EntityType]


def build_catalog(providers: Mapping[str, Provider]) -> Catalog:
    by_type: dict[str, dict[str, Provider]] = {}
    for name, provider in providers.items():
        by_type.setdefault(provider.type, {})[name] = provider
    return {name: EntityType(name, _merge(group), group) for name, group in by_type.items()}


def _merge(providers: Mapping[str, Provider]) -> dict[str, AttributeInfo]:
    merged: dict[str, AttributeInfo] = {}
    for provider in providers.values():
        for name, info in _attributes_of(provider):
            known = merged.get(name, info)
            merged[name] = AttributeInfo(
                known.type or info.type, known.unit or info.unit, known.stable and info.stable
            )
    merged.pop("id", None)
    return merged


def _attributes_of(provider: Provider) -> Iterator[tuple[str, AttributeInfo]]:
    for name in provider.placeholders:
        if name not in provider.attributes:
            yield name, AttributeInfo("text", stable=True)
    for name, value in provider.static.items():
        is_point = isinstance(value, dict) and value.keys() == {"lat", "lon"}
        yield name, AttributeInfo("point" if is_point else None, stable=True)
    for name, attribute in provider.attributes.items():
        yield name, AttributeInfo(attribute.type, attribute.unit, attribute.lifetime_s == math.inf)
