"""Pairs each Python interface with its .proto service. A new call needs an edit to those two alone."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from types import ModuleType, NoneType
from typing import Any, get_type_hints

from acoca.interfaces.agent import CachingAgent
from acoca.interfaces.memory import SitedMemory
from acoca.interfaces.operations import CacheOperations
from acoca.interfaces.query import QueryExecution
from acoca.interfaces.resolver import Resolver
from acoca.interfaces.storage import StorageQueries
from acoca.rpc.convert import Descriptor, Drift, MessageLayout
from acoca.rpc.generated import agent_pb2, memory_pb2, operations_pb2, query_pb2, resolver_pb2, storage_pb2

SERVICES: dict[str, tuple[type, ModuleType]] = {
    "query": (QueryExecution, query_pb2),
    "storage": (StorageQueries, storage_pb2),
    "agent": (CachingAgent, agent_pb2),
    "operations": (CacheOperations, operations_pb2),
    "memory": (SitedMemory, memory_pb2),
    "resolver": (Resolver, resolver_pb2),
}


class Method:
    """A unary call. Parameters are the request's fields, and the result is the response's only field."""

    def __init__(self, function: Any, rpc: Descriptor) -> None:
        hints = get_type_hints(function)
        result = hints.pop("return")
        fields = list(rpc.output_type.fields_by_name)
        if len(fields) != (result is not NoneType):
            raise Drift(f"{rpc.output_type.full_name} must have one field for a result, and none for None")
        self.name: str = function.__name__
        self.rpc_name: str = rpc.name
        self.path = path_of(rpc)
        self.parameters = tuple(hints)
        self.request = MessageLayout(hints, rpc.input_type)
        self._response = MessageLayout(dict.fromkeys(fields, result), rpc.output_type)
        self._has_result = bool(fields)
        self._signature = inspect.signature(function)

    def row(self, arguments: Sequence[Any], named: dict[str, Any]) -> Sequence[Any]:
        """A call's arguments, in the order of the parameters."""
        if not named and len(arguments) == len(self.parameters):
            return arguments
        bound = self._signature.bind(None, *arguments, **named)
        bound.apply_defaults()
        return [bound.arguments[name] for name in self.parameters]

    def encode_result(self, result: Any) -> bytes:
        return self._response.encode([result] if self._has_result else [])

    def decode_result(self, wire: bytes) -> Any:
        return self._response.decode(wire)[0] if self._has_result else None


def path_of(rpc: Descriptor) -> str:
    return f"/{rpc.containing_service.full_name}/{rpc.name}"


def descriptor_of(role: str) -> Descriptor:
    (service,) = SERVICES[role][1].DESCRIPTOR.services_by_name.values()
    return service


def methods_of(role: str) -> list[Method]:
    return match_methods(SERVICES[role][0], descriptor_of(role))


def match_methods(interface: type, service: Descriptor) -> list[Method]:
    """Raises `Drift` unless the interface's methods are exactly the service's unary calls."""
    functions = {
        name.title().replace("_", ""): function
        for name, function in inspect.getmembers(interface, inspect.iscoroutinefunction)
    }
    rpcs = {rpc.name: rpc for rpc in service.methods if not (rpc.client_streaming or rpc.server_streaming)}
    if unmatched := functions.keys() ^ rpcs.keys():
        raise Drift(f"{service.full_name}: only one side has {', '.join(sorted(unmatched))}")
    return [Method(functions[name], rpc) for name, rpc in rpcs.items()]
