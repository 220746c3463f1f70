"""A load for a configuration that comes without queries."""

from __future__ import annotations

import json
from collections.abc import Iterator

from acoca.config import Config
from acoca.config.catalog import EntityType, build_catalog
from acoca.sim.load import WorkloadQuery

KEYS = 100
_ZIPF = 0.9


def generated_asks(config: Config) -> list[tuple[WorkloadQuery, float]]:
    """Each type is asked for equally often, with all of its attributes."""
    return [weighted for kind in build_catalog(config.providers).values() for weighted in _asks(kind)]


def _asks(kind: EntityType) -> Iterator[tuple[WorkloadQuery, float]]:
    name, everything = f"the query for {kind.name}", f"pull (x.*) define entity x is from {kind.name}"
    providers = kind.providers.values()
    placeholders = list(dict.fromkeys(held for provider in providers for held in provider.placeholders))
    if placeholders:
        text = f"{everything} where {' and '.join(f'x.{held} = ${held}' for held in placeholders)}"
        shares = [key**-_ZIPF for key in range(1, KEYS + 1)]
        for key, share in enumerate(shares, 1):
            params = {held: key if _is_numeric(kind, held) else str(key) for held in placeholders}
            yield WorkloadQuery(name, text, json.dumps(params).encode()), share / sum(shares)
        return
    yield (
        WorkloadQuery(name, everything),
        0.5 if (named := sorted({p.entity for p in providers if p.entity})) else 1.0,
    )
    for entity in named:
        params_json = json.dumps({"id": entity}).encode()
        yield WorkloadQuery(name, f"{everything} where x.id = $id", params_json), 0.5 / len(named)


def _is_numeric(kind: EntityType, attribute: str) -> bool:
    return attribute in kind.attributes and kind.attributes[attribute].type in ("number", "integer")
