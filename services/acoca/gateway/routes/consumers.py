"""`/v1/consumers`: the registry's consumers."""

from __future__ import annotations

from fastapi import APIRouter

from acoca.config import Consumer
from acoca.gateway.dependencies import Gateway
from acoca.gateway.registry_crud import Collection, collection_router
from acoca.gateway.registry_openapi import CollectionSchema, keys_of

_KEY = "Stored hashed. Without it, a new consumer is given one in the reply, and an old one keeps its own."
_EXAMPLE = {"name": "ferries", "slas": ["bronze"]}


def router(gateway: Gateway) -> APIRouter:
    shape = CollectionSchema(keys_of(Consumer) | {"key": _KEY}, _EXAMPLE)
    return collection_router(gateway, Collection("consumers", shape))
