"""Converters between Python values and protobuf messages, derived from type hints and descriptors.

Fields are matched by name. Whatever one side has and the other lacks raises `Drift` when the converter is
built, so nothing is ever dropped in silence.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

from google.protobuf import message_factory
from google.protobuf.descriptor import FieldDescriptor
from msgspec import Struct
from msgspec.structs import astuple

Descriptor = Any
"""Of a message, field or enum. Their classes differ between protobuf's implementations."""

_SCALARS = {
    FieldDescriptor.TYPE_BOOL: bool,
    FieldDescriptor.TYPE_BYTES: bytes,
    FieldDescriptor.TYPE_DOUBLE: float,
    FieldDescriptor.TYPE_INT64: int,
    FieldDescriptor.TYPE_STRING: str,
}


class Drift(TypeError):
    """A Python interface and its .proto disagree."""


class _Converter(NamedTuple):
    """`to_wire` gives what a message's constructor takes for the field."""

    to_wire: Callable[[Any], Any]
    from_wire: Callable[[Any], Any]


def _same(value: Any) -> Any:
    return value


_AS_IS = _Converter(_same, _same)


class MessageLayout:
    """Carries a row of values, in the order of `hints`, as the fields of one type of message."""

    def __init__(self, hints: Mapping[str, Any], message: Descriptor) -> None:
        fields = message.fields_by_name
        if unmatched := set(hints) ^ set(fields):
            raise Drift(f"{message.full_name}: only one side has {', '.join(sorted(unmatched))}")
        self._message_class = message_factory.GetMessageClass(message)
        self._names = names = tuple(hints)
        self._read: Callable[[Any], Iterable[Any]] = (
            attrgetter(*names) if len(names) > 1 else lambda wire: [getattr(wire, name) for name in names]
        )
        self._encoders: list[tuple[str, Callable[[Any], Any]]] = []
        self._decoders: list[tuple[int, str, bool, Callable[[Any], Any]]] = []
        for index, (name, hint) in enumerate(hints.items()):
            hint, optional = _without_none(hint)
            if optional and not fields[name].has_presence:
                raise Drift(f"{fields[name].full_name} may be None, so it must be optional")
            converter = _field_converter(hint, fields[name])
            if converter.to_wire is not _same:
                self._encoders.append((name, converter.to_wire))
            if optional or converter.from_wire is not _same:
                self._decoders.append((index, name, optional, converter.from_wire))

    def to_fields(self, row: Sequence[Any]) -> dict[str, Any]:
        fields = dict(zip(self._names, row, strict=True))
        for name, to_wire in self._encoders:
            if (value := fields[name]) is not None:
                fields[name] = to_wire(value)
        return fields

    def from_message(self, message: Any) -> list[Any]:
        row = list(self._read(message))
        for index, name, optional, from_wire in self._decoders:
            row[index] = None if optional and not message.HasField(name) else from_wire(row[index])
        return row

    def encode(self, row: Sequence[Any]) -> bytes:
        return self._message_class(**self.to_fields(row)).SerializeToString()

    def decode(self, wire: bytes) -> list[Any]:
        return self.from_message(self._message_class.FromString(wire))


def struct_layout(struct: type[Struct], message: Descriptor) -> MessageLayout:
    hints = get_type_hints(struct)
    return MessageLayout({name: hints[name] for name in struct.__struct_fields__}, message)


def _without_none(hint: Any) -> tuple[Any, bool]:
    members = get_args(hint)
    if get_origin(hint) in (Union, UnionType) and len(members) == 2 and NoneType in members:
        return members[1 - members.index(NoneType)], True
    return hint, False


def _field_converter(hint: Any, field: Descriptor) -> _Converter:
    if not field.is_repeated:
        return _value_converter(hint, field)
    container, members = get_origin(hint), get_args(hint)
    if field.message_type and field.message_type.GetOptions().map_entry:
        if container is dict:
            return _map_converter(members, field.message_type)
    elif container is list or (container is tuple and members[1:] == (...,)):
        to_wire, from_wire = item = _value_converter(members[0], field)
        if item is _AS_IS:
            # A slice copies in C, several times as fast as iterating.
            return _Converter(_same, lambda wire: container(wire[:]))
        return _Converter(
            lambda items: list(map(to_wire, items)), lambda wire: container(map(from_wire, wire[:]))
        )
    raise Drift(f"{field.full_name} cannot carry {hint}")


def _map_converter(members: tuple[Any, ...], entry: Descriptor) -> _Converter:
    _value_converter(members[0], entry.fields_by_name["key"])
    to_wire, from_wire = _value_converter(members[1], entry.fields_by_name["value"])
    return _Converter(
        lambda items: {key: to_wire(value) for key, value in items.items()},
        lambda wire: {key: from_wire(value) for key, value in wire.items()},
    )


def _value_converter(hint: Any, field: Descriptor) -> _Converter:
    if _SCALARS.get(field.type) is hint:
        return _AS_IS
    if field.enum_type and get_origin(hint) is Literal:
        return _enum_converter(get_args(hint), field.enum_type)
    if field.message_type and isinstance(hint, type) and issubclass(hint, Struct):
        layout = struct_layout(hint, field.message_type)
        to_fields, from_message = layout.to_fields, layout.from_message
        return _Converter(lambda struct: to_fields(astuple(struct)), lambda wire: hint(*from_message(wire)))
    raise Drift(f"{field.full_name} cannot carry {hint}")


def _enum_converter(words: tuple[str, ...], enum: Descriptor) -> _Converter:
    unspecified, *values = enum.values
    prefix = unspecified.name.removesuffix("UNSPECIFIED")
    names = {prefix + word.upper().replace("-", "_"): word for word in words}
    if unmatched := set(names) ^ {value.name for value in values}:
        raise Drift(f"{enum.full_name}: only one side has {', '.join(sorted(unmatched))}")
    numbers = {names[value.name]: value.number for value in values}
    return _Converter(numbers.__getitem__, {number: word for word, number in numbers.items()}.__getitem__)
