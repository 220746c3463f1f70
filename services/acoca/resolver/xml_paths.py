"""JMESPath over decoded XML, where a list of one looks like its element, and a list of none is absent."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jmespath
from jmespath.visitor import TreeInterpreter

from acoca.resolver.formats.xml import TEXT

Node = dict[str, Any]

_LIST_OPERATORS = ("projection", "filter_projection", "flatten", "index_expression")
_LIST_ARGUMENT = {
    **dict.fromkeys(("avg", "max", "max_by", "min", "min_by", "sort", "sort_by", "sum"), 0),
    **dict.fromkeys(("join", "map"), 1),
}


class RepeatedElement(ValueError):
    """A path leads through an element that occurs several times, and does not say which is meant."""

    def __init__(self) -> None:
        super().__init__("its path leads through a repeated element; add [0], [] or a filter")


def child_of(element: Any, name: str, default: Any = None) -> Any:
    if isinstance(element, dict):
        return element.get(name, default)
    if isinstance(element, list):
        raise RepeatedElement
    return element if name == TEXT else default


def text_of(element: Any) -> Any:
    """The text of an element that has attributes and no children. Any other value is returned as it is."""
    if isinstance(element, dict) and all(name.startswith(("@", "#")) for name in element):
        return element.get(TEXT)
    return element


def compile_search(parsed: Node) -> Callable[[Any], Any]:
    tree, interpreter = _with_lists(parsed), _XmlInterpreter()
    return lambda value: interpreter.visit(tree, value)


class Container(NamedTuple):
    """The element that holds a list: a `search` for it, and the `name` of the list's elements.

    `search` gives an object for an empty element, and None for an absent one.
    """

    search: Callable[[Any], Any]
    name: str


def compile_container(expression: str) -> Container | None:
    """None unless the path is a series of names, with perhaps a filter or a projection after it."""
    node: Any = jmespath.compile(expression).parsed
    steps: list[Node] = []
    while node["type"] != "field":
        if node["type"] == "subexpression":
            steps += node["children"][:-1]
            node = node["children"][-1]
        elif node["type"] in _LIST_OPERATORS:
            node = node["children"][0]
        else:
            return None
    names = [name for step in steps for name in _names(step)]
    if None in names:
        return None

    def search(element: Any) -> Any:
        for name in names:
            if not isinstance(element, dict) or name not in element:
                return None
            element = element[name] or {}
        return element

    return Container(search, node["value"])


def _names(node: Node) -> list[str | None]:
    if node["type"] == "subexpression":
        return [name for child in node["children"] for name in _names(child)]
    return [node["value"] if node["type"] == "field" else None]


def _with_lists(node: Any) -> Any:
    """A copy of the syntax tree, with an `as_list` node round each operand that must be a list."""
    if not isinstance(node, dict):
        return node
    children = [_with_lists(child) for child in node["children"]]
    function = node["value"] if node["type"] == "function_expression" else None
    if function == "length":
        children = [{"type": "as_sized", "children": children}]
    place = 0 if node["type"] in _LIST_OPERATORS else _LIST_ARGUMENT.get(function or "")
    if place is not None:
        children[place] = {"type": "as_list", "children": [children[place]]}
    return {**node, "children": children}


class _XmlInterpreter(TreeInterpreter):
    def visit_field(self, node: Any, value: Any) -> Any:
        return child_of(value, node["value"])

    def visit_as_list(self, node: Any, value: Any) -> Any:
        found = self.visit(node["children"][0], value)
        return found if isinstance(found, list) else [] if found is None else [found]

    def visit_as_sized(self, node: Any, value: Any) -> Any:
        found = self.visit(node["children"][0], value)
        return [] if found is None else [found] if isinstance(found, dict) else found
