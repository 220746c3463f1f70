"""Consistency checks among providers of one type, which must mean the same by an attribute."""

from collections.abc import Iterator, Mapping

from acoca.config.attributes import is_point
from acoca.config.errors import FieldError, KeyPath
from acoca.config.provider import Provider

_PYTHON_TYPES = {
    "number": (int, float),
    "integer": (int,),
    "boolean": (bool,),
    "text": (str,),
    "time": (str,),
}


def disagreements(providers: Mapping[str, Provider]) -> Iterator[FieldError]:
    first: dict[tuple[str, str, str], tuple[str, str]] = {}
    for name, provider in providers.items():
        for path, attribute, aspect, value in _claims(provider):
            other, expected = first.setdefault((provider.type, attribute, aspect), (name, value))
            if value != expected:
                yield (
                    (name, *path),
                    f"provider '{other}' gives it the {aspect} {expected}; make the two agree",
                )
    for name, provider in providers.items():
        for attribute, value in provider.static.items():
            other, expected = first.get((provider.type, attribute, "type"), ("", ""))
            fits = value is None or is_point(value) or type(value) in _PYTHON_TYPES.get(expected, ())
            if expected and not fits:
                message = f"provider '{other}' gives it the type {expected}; write a value of that type"
                yield (name, "static", attribute), message


def _claims(provider: Provider) -> Iterator[tuple[KeyPath, str, str, str]]:
    for name, attribute in provider.attributes.items():
        for aspect, value in (("type", attribute.type), ("unit", attribute.unit)):
            if value:
                yield ("attributes", name, aspect), name, aspect, value
    for name, static in provider.static.items():
        if is_point(static):
            yield ("static", name), name, "type", "point"
