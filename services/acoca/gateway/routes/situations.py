"""The registry's situations. Every consumer may read them."""

from __future__ import annotations

from fastapi import APIRouter

from acoca.gateway.dependencies import Gateway
from acoca.gateway.registry_crud import Collection, collection_router
from acoca.gateway.registry_openapi import CollectionSchema

_EXAMPLE = {
    "text": "create sFunction calm is on Weather as w "
    '{"calm": {w.wind: {ranges: [{value: [0;5), belief: 1}], weight: 1}}}'
}


def router(gateway: Gateway) -> APIRouter:
    keys = {"text": "The `create sFunction` statement. A request may call it `query` instead."}
    shape = CollectionSchema(keys, _EXAMPLE, text_key="text")
    return collection_router(gateway, Collection("situations", shape, lambda _caller, _name: True))
