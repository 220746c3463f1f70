"""The catalog's types as NGSIv2 sees them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass

from acoca.cdql.scope import kind_of
from acoca.cdql.terms import Kind
from acoca.config import Provider
from acoca.config.catalog import EntityType, build_catalog
from acoca.domain.errors import Conflict

_SPELLABLE = re.compile(r"[^`\x01-\x03]+")


@dataclass(frozen=True, slots=True)
class NgsiAttribute:
    """`name` is the catalog's."""

    name: str
    kind: Kind
    unit: str | None


@dataclass(frozen=True, slots=True)
class NgsiType:
    """An entity type in NGSIv2's terms. `attributes` goes by NGSIv2's names."""

    name: str
    attributes: Mapping[str, NgsiAttribute]
    providers: Mapping[str, Provider]

    def location(self) -> NgsiAttribute | None:
        """What a geographical query looks at: a point, or else what may be GeoJSON. Raises `Conflict`."""
        points = {name: each for name, each in self.attributes.items() if each.kind == "point"}
        if len(points) > 1 and "location" not in points:
            names = ", ".join(points)
            raise Conflict(f"{self.name} has several points ({names}), and none is named 'location'.")
        named = (self.attributes.get(name) for name in ("location", "geometry"))
        untyped = [each for each in named if each and each.kind == "any"]
        return points.get("location") or next(iter([*points.values(), *untyped]), None)

    def unbound(self, bound: Set[str]) -> list[Provider]:
        """The providers whose URL cannot be filled from these attributes, `id` among them."""

        def is_filled(provider: Provider) -> bool:
            names_entity = len(provider.placeholders) == 1 and provider.id is None and provider.entity is None
            return bound >= set(provider.placeholders) or (names_entity and "id" in bound)

        return [provider for provider in self.providers.values() if not is_filled(provider)]

    def out_of_reach(self, unbound: list[Provider]) -> set[str]:
        """The attributes that cannot be read without these providers."""
        usable = [provider for provider in self.providers.values() if provider not in unbound]
        listed = _given_by(provider for provider in usable if not provider.placeholders)
        called_for = {name for provider in unbound for name in provider.attributes}
        return (called_for - listed) | (_given_by(unbound) - _given_by(usable))


def build_schema(providers: Mapping[str, Provider]) -> dict[str, NgsiType]:
    """In the order of their names. What CDQL cannot spell is left out."""
    catalog = build_catalog(providers)
    return {
        name: NgsiType(name, _attributes(catalog[name]), catalog[name].providers)
        for name in sorted(catalog)
        if _SPELLABLE.fullmatch(name)
    }


def _attributes(entity_type: EntityType) -> dict[str, NgsiAttribute]:
    instead_of_type = "type_"  # an entity's own `type` has that name
    while instead_of_type in entity_type.attributes:
        instead_of_type += "_"
    return {
        instead_of_type if name == "type" else name: NgsiAttribute(
            name, kind_of(entity_type, name), info.unit
        )
        for name, info in entity_type.attributes.items()
        if _SPELLABLE.fullmatch(name)
    }


def _given_by(providers: Iterable[Provider]) -> set[str]:
    return {name for each in providers for name in (*each.attributes, *each.static, *each.placeholders)}
