"""The registry's SLAs. A consumer may read its own."""

from __future__ import annotations

from fastapi import APIRouter

from acoca.config import Sla
from acoca.gateway.dependencies import Gateway
from acoca.gateway.registry_crud import Collection, collection_router
from acoca.gateway.registry_openapi import CollectionSchema, keys_of

_EXAMPLE = {"name": "bronze", "freshness": 0.5, "deadline": "2s", "price": 0.2, "penalty": 0.1}
_PRICED = "False where `price` and `penalty` are only the ledger's defaults. Ignored if either is changed."


def router(gateway: Gateway) -> APIRouter:
    shape = CollectionSchema(keys_of(Sla) | {"priced": _PRICED}, _EXAMPLE)
    return collection_router(gateway, Collection("slas", shape, lambda caller, name: name in caller.slas))
