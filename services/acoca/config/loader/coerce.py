"""Type-directed coercion of a YAML tree: `1.10` is text for a name, and a number for a price."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from acoca.config.errors import ConfigIssue, KeyPath
from acoca.config.loader.tree import YamlEntry, YamlNode
from acoca.config.loader.variables import expand, variables_in

_NULLS = {"", "~", "null", "Null", "NULL"}
_BOOLEANS = {"true": True, "True": True, "TRUE": True, "false": False, "False": False, "FALSE": False}
# A leading zero marks a code, such as 007, and not a number.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_SURROGATE = re.compile("[\ud800-\udfff]")
_ABSENT = object()


class Coercion:
    """One pass over a tree. It notes what is needed to explain a fault that the model finds later."""

    def __init__(self, environment: Mapping[str, str] | None) -> None:
        self._environment = environment
        self.faults: list[ConfigIssue] = []
        self.fields: dict[KeyPath, dict[str, FieldInfo]] = {}
        self.expanded: dict[KeyPath, tuple[object, list[str]]] = {}
        """The values that came from the environment, each with its variables' names."""

    def bind(self, node: YamlNode, annotation: Any, path: KeyPath = ()) -> Any:
        expected = _bare(annotation)
        if isinstance(node.value, dict):
            return self._mapping(node.value, expected, path)
        if isinstance(node.value, list):
            return [
                self.bind(item, _item_type(expected, index), (*path, index))
                for index, item in enumerate(node.value)
            ]
        if node.plain and node.value in _NULLS:
            return self._mapping({}, expected, path) if _is_model(expected) else None
        try:
            return self._scalar(node.value, node.plain, expected, path)
        except ValueError as error:
            self.faults.append(ConfigIssue(node.line, path, f"{error}."))
            return node.value

    def _mapping(self, entries: dict[str, YamlEntry], expected: Any, path: KeyPath) -> dict[str, Any]:
        for key, entry in entries.items():
            if _SURROGATE.search(key):
                self.faults.append(ConfigIssue(entry.line, path, "a key here is not valid Unicode text."))
        if not _is_model(expected):
            member = get_args(expected)[1] if get_origin(expected) in (dict, Mapping) else Any
            return {key: self.bind(entry.node, member, (*path, key)) for key, entry in entries.items()}
        fields = {field.alias or name: field for name, field in expected.model_fields.items()}
        self.fields[path] = fields
        values = {
            key: self._field(entry.node, fields.get(key), (*path, key)) for key, entry in entries.items()
        }
        # Keys that begin with x- only hold anchors.
        return {
            key: value for key, value in values.items() if value is not _ABSENT and (path or key[:2] != "x-")
        }

    def _field(self, node: YamlNode, field: FieldInfo | None, path: KeyPath) -> Any:
        """A key with nothing after it, or only an empty `${NAME:-}`, is as good as left out."""
        if field is None:
            return None
        if node.plain and isinstance(node.value, str) and node.value in _NULLS:
            return _ABSENT
        value = self.bind(node, field.annotation, path)
        return _ABSENT if value == "" and str(node.value).endswith(":-}") else value

    def _scalar(self, written: str, plain: bool, expected: Any, path: KeyPath) -> object:
        text = written if self._environment is None else expand(written, self._environment)
        if _SURROGATE.search(text):
            raise ValueError("this is not valid Unicode text; write it in UTF-8")
        # Within { } a variable needs quotes, so they do not make it text where text is not expected.
        typed = expected is not str and (plain or (text != written and expected is not Any))
        value = _resolve(text, expected) if typed else text
        if get_origin(expected) is Literal:
            value = next((choice for choice in get_args(expected) if str(choice) == text), value)
        if text != written:
            self.expanded[path] = value, variables_in(written)
        return value


def _resolve(text: str, expected: Any) -> object:
    if text in _BOOLEANS and expected in (Any, bool):
        return _BOOLEANS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NOT_FINITE.fullmatch(text) or (_FLOAT.fullmatch(text) and not math.isfinite(float(text))):
        raise ValueError("this is not a finite number; write one, or put it in quotes if it is text")
    if _FLOAT.fullmatch(text):
        number = float(text)
        return int(number) if expected is int and number.is_integer() else number
    return text


def _bare(annotation: Any) -> Any:
    """The type without its constraints and without `| None`. A choice of several types is `Any`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _bare(arguments[0])
    if origin in (Union, UnionType):
        choices = [choice for choice in arguments if choice is not NoneType]
        return _bare(choices[0]) if len(choices) == 1 else Any
    return annotation


def _item_type(expected: Any, index: int) -> Any:
    origin, arguments = get_origin(expected), get_args(expected)
    if origin is tuple and Ellipsis not in arguments:
        return arguments[index] if index < len(arguments) else Any
    return arguments[0] if origin in (tuple, list, set, frozenset, Sequence) else Any


def _is_model(expected: Any) -> bool:
    return get_origin(expected) is None and isinstance(expected, type) and issubclass(expected, BaseModel)
