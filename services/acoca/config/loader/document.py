"""YAML or JSON text to any pydantic model, with every fault at its line and key."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from acoca.config.errors import ConfigIssue, DocumentError, KeyPath
from acoca.config.loader.coerce import Coercion
from acoca.config.loader.tree import YamlNode, read_tree
from acoca.domain.suggest import suggest

Model = TypeVar("Model", bound=BaseModel)

_MAPPING = "must be a mapping: 'key: value' lines indented below it, or {{key: value}}"
_LIST = "must be a list, such as [one, two]"
_WHOLE = "must be a whole number, such as 1000"
_NUMBER = "must be a number, such as 0.5"
_MESSAGES = {
    "model_type": _MAPPING,
    "dict_type": _MAPPING,
    "tuple_type": _LIST,
    "list_type": _LIST,
    "int_type": _WHOLE,
    "int_parsing": _WHOLE,
    "int_from_float": _WHOLE,
    "float_type": _NUMBER,
    "float_parsing": _NUMBER,
    "finite_number": _NUMBER,
    "string_type": "must be text; put it in quotes if it begins with {{ or [",
    "string_too_short": "must not be empty",
    "too_short": "needs at least {min_length} in it",
    "literal_error": "must be {expected}",
    "value_error": "{error}",
}
_RUN_TOGETHER = re.compile(r"[:=]|(?<=\S) ")


def parse_document(
    text: str, model: type[Model], *, name: str, environment: Mapping[str, str] | None = None
) -> Model:
    """Raises `DocumentError`, whose faults call the text `name` and never quote a secret.

    Without an `environment`, `${NAME}` is ordinary text: give none for a document that came over the network.
    """
    root, duplicates = read_tree(text, name)
    binding = Coercion(environment)
    values = binding.bind(root, model)
    faults = duplicates + binding.faults
    try:
        parsed = model.model_validate(values)
    except ValidationError as error:
        raise DocumentError(name, [*faults, *_explain(error.errors(), root, binding)]) from None
    if faults:
        raise DocumentError(name, faults)
    return parsed


def _explain(errors: list[ErrorDetails], root: YamlNode, binding: Coercion) -> Iterator[ConfigIssue]:
    """One fault for each cause: what merely follows from another is left out."""
    explained = {fault.path for fault in binding.faults}
    for error in errors:
        path = error["loc"]
        if error["type"] == "extra_forbidden":
            known = binding.fields.get(path[:-1], {})
            advice = suggest(str(_without_value(path)[-1]), known)
            explained.update((*path[:-1], key) for key in known if f"'{key}'" in advice)
            if _RUN_TOGETHER.search(str(path[-1])):
                advice = f"Write 'key: value', with a colon and a space. {advice}"
            yield ConfigIssue(locate(root, path)[0], _without_value(path), f"unknown key. {advice}")
        elif error["type"] != "missing":
            explained.update(path[:end] for end in range(len(path)))
    for error in errors:
        path = error["loc"][:-1] if error["loc"][-1:] == ("[key]",) else error["loc"]
        if error["type"] == "extra_forbidden" or (
            error["type"] in ("missing", "too_short") and path in explained
        ):
            continue
        if all(fault.path != path for fault in binding.faults):
            line, node = locate(root, path)
            bare = node is not None and node.value == ""
            yield ConfigIssue(line, _without_value(path) if bare else path, _message(error, binding))


def _message(error: ErrorDetails, binding: Coercion) -> str:
    path = error["loc"]
    if error["type"] == "missing":
        field = binding.fields.get(path[:-1], {}).get(str(path[-1]))
        return f"is required; add {field.description if field and field.description else 'it'}."
    if not path and error["type"] == "model_type":
        return "the document must be a mapping of 'key: value' lines."
    if template := _MESSAGES.get(error["type"]):
        message = template.format_map(error.get("ctx", {}))
    else:
        message = error["msg"].replace("Input should", "must")
    message += "" if message.endswith((".", "?", "…")) else "."
    if path in binding.expanded:
        value, names = binding.expanded[path]
        if names:
            if error["type"] == "value_error":
                message = re.sub(rf"(?<!\S){re.escape(repr(value))}(?!\S)", "the value", message, count=1)
            message += f" It comes from {', '.join(f'${{{name}}}' for name in names)}."
    return message


def _without_value(path: KeyPath) -> KeyPath:
    """`key:secret`, for want of a space, is all one key. Only the part that was meant as one is shown."""
    if path and isinstance(path[-1], str) and (cut := _RUN_TOGETHER.search(path[-1])):
        return *path[:-1], f"{path[-1][: cut.start()]}…"
    return path


def locate(root: YamlNode, path: KeyPath) -> tuple[int, YamlNode | None]:
    """The line of the key and its node or, where it is absent, the line of the nearest key above."""
    line, node = root.line, root
    for part in path:
        if isinstance(node.value, dict) and isinstance(part, str) and part in node.value:
            line, node = node.value[part].line, node.value[part].node
        elif isinstance(node.value, list) and isinstance(part, int) and part < len(node.value):
            node = node.value[part]
            line = node.line
        else:
            return line, None
    return line, node
