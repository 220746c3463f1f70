"""The public surface, a fact on each line. `make surface` adds today's facts to surface.txt.

A fact is worded so that a compatible change keeps it. What is optional says so, for instance, so making it
required takes a line away, and making something optional only adds one.
"""

import dataclasses
import inspect
import re
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
from pydantic import BaseModel

import acoca
from acoca import client
from acoca.cli.main import main as command_line
from acoca.config import Config
from acoca.placement.problem import PlacementProblem
from acoca.rpc.schema import SERVICES
from acoca.sim.scenario_file import ScenarioFile
from tests.compatibility.stored import ADMIN_KEY, serve_feeds
from tests.support.feeds import feeds_in_thread
from tests.support.platform import Platform

PROMISED = Path(__file__).with_name("surface.txt")
_METRICS_THAT_MAY_BE_LATE = ("acoca_cache_entities", "acoca_retrieval_cost_total")


def surface(platform):
    metrics = platform.metrics_with(*_METRICS_THAT_MAY_BE_LATE, key=ADMIN_KEY)
    sources = "".join(path.read_text() for path in Path(acoca.__file__).parent.rglob("*.py"))
    return {
        *routes(platform.request("GET", "/openapi.json").json()),
        *(f"metric {name}" for name in re.findall(r"^# TYPE (acoca_.*)", metrics, re.MULTILINE)),
        *(f"environment {name}" for name in re.findall(r"\bACOCA_[A-Z_]+", sources)),
        *commands(command_line, "command acoca"),
        *keys(Config, "configuration "),
        *keys(PlacementProblem, "placement-file "),
        *keys(ScenarioFile, "scenario-file "),
        *(fact for _, module in SERVICES.values() for fact in protos(module.DESCRIPTOR)),
        *(fact for name in client.__all__ for fact in python(getattr(client, name), f"client {name}")),
    }


def routes(document):
    schemas = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            yield route
            for parameter in operation.get("parameters", []):
                name = f"{route} {parameter['in']} {parameter['name']}"
                yield from _input(name, parameter.get("required"))
            for media, body in operation.get("requestBody", {}).get("content", {}).items():
                yield f"{route} takes {media}"
                yield from _shape(body["schema"], f"{route} takes $", schemas)
            for status, reply in operation["responses"].items():
                place = f"{route} gives {status}" if status.startswith("2") else "error"
                yield place
                for media, body in reply.get("content", {}).items():
                    yield f"{place} {media}"
                    yield from _shape(body["schema"], f"{place} $", schemas)


def _shape(schema, place, schemas, within=()):
    if not isinstance(schema, dict):
        return
    if (name := schema.get("$ref", "").rpartition("/")[2]) and name not in within:
        yield from _shape(schemas[name], place, schemas, (*within, name))
    if schema.get("type") not in (None, "object", "array"):
        yield f"{place}: {schema['type']}"
    yield from (f"{place} = {value}" for value in schema.get("enum", []))
    parts = [("", part) for word in ("anyOf", "oneOf", "allOf") for part in schema.get(word, [])]
    parts += [("[]", schema.get("items")), (".*", schema.get("additionalProperties"))]
    for key, part in schema.get("properties", {}).items():
        yield f"{place}.{key}"
        parts.append((f".{key}", part))
    for step, part in parts:
        yield from _shape(part, place + step, schemas, within)


def commands(command, place):
    yield place
    for parameter in command.params:
        for name in (*parameter.opts, *parameter.secondary_opts):
            yield from _input(f"{place} {name}", parameter.required)
            yield from (f"{place} {name} = {choice}" for choice in getattr(parameter.type, "choices", ()))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{place} {name}")


def keys(annotation, place):
    if get_origin(annotation) is Literal:
        yield from (f"{place.rstrip('.')} = {value}" for value in get_args(annotation))
    elif inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            key = place + (field.alias or name)
            yield from _input(key, field.is_required())
            yield from keys(field.annotation, f"{key}.")
    else:
        for argument in get_args(annotation):
            yield from keys(argument, place)


def protos(file):
    for dependency in file.dependencies:
        if dependency.package == file.package:
            yield from protos(dependency)
    for service in file.services_by_name.values():
        for rpc in service.methods:
            yield f"proto {rpc.full_name}({rpc.input_type.name}) {rpc.output_type.name}"
    scopes = list(file.message_types_by_name.values())
    for message in scopes:
        scopes += message.nested_types
        for field in message.fields:
            named = field.message_type or field.enum_type
            kind = named.name if named else f"type {field.type}"
            yield f"proto {field.full_name} = {field.number}: {'repeated ' * field.is_repeated}{kind}"
    for scope in (file, *scopes):
        for enum in scope.enum_types_by_name.values():
            yield from (f"proto {enum.full_name}.{value.name} = {value.number}" for value in enum.values)


def python(member, place):
    yield place
    if dataclasses.is_dataclass(member):
        yield from (f"{place}.{field.name}" for field in dataclasses.fields(member))
    elif inspect.isclass(member):
        yield from (f"{place} is a {base.__name__}" for base in member.__mro__[1:-1])
        for name, each in vars(member).items():
            is_public = not name.startswith("_") or (name.endswith("__") and inspect.isfunction(each))
            # Subscriptions are made by a client, never by their users.
            if is_public and not (name == "__init__" and place.endswith("Subscription")):
                yield from python(each, f"{place}.{name}")
    elif inspect.isfunction(member):
        yield f"{place} is {'awaited' if inspect.iscoroutinefunction(member) else 'called'}"
        for position, each in enumerate(inspect.signature(member).parameters.values()):
            if each.name not in ("self", "_"):
                yield from _input(f"{place}({each.name})", each.default is each.empty)
                if each.kind is each.POSITIONAL_OR_KEYWORD:
                    yield f"{place}({each.name}) is at {position}"


def _input(name, is_required):
    return [name] if is_required else [name, f"{name} is optional"]


def main():
    promised = set(PROMISED.read_text().splitlines()) if PROMISED.exists() else set()
    with (
        tempfile.TemporaryDirectory() as folder,
        feeds_in_thread() as feeds,
        Platform(serve_feeds(feeds), Path(folder)) as platform,
    ):
        present = surface(platform)
    PROMISED.write_text("".join(f"{fact}\n" for fact in sorted(promised | present)))
    print(f"{len(present - promised)} facts added; {len(promised - present)} promised ones no longer hold")


if __name__ == "__main__":
    main()
