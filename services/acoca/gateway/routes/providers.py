"""`/v1/providers`: the registry's providers."""

from __future__ import annotations

from fastapi import APIRouter

from acoca.config import Provider
from acoca.gateway.dependencies import Gateway
from acoca.gateway.registry_crud import Collection, collection_router
from acoca.gateway.registry_openapi import CollectionSchema, keys_of

_EXAMPLE = {
    "name": "harbour-weather",
    "type": "Weather",
    "entity": "harbour",
    "url": "https://feeds.example/harbour",
    "attributes": {"wind": {"type": "number", "lifetime": "5m"}},
}


def router(gateway: Gateway) -> APIRouter:
    return collection_router(gateway, Collection("providers", CollectionSchema(keys_of(Provider), _EXAMPLE)))
