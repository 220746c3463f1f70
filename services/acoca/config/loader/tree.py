"""YAML or JSON as a tree that remembers its lines. Scalars stay text: their meaning depends on the key."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn

import yaml

from acoca.config.errors import ConfigIssue, DocumentError, KeyPath

MAX_DEPTH = 64
MAX_NODES = 500_000
MAX_CHARACTERS = 32 * 2**20
"""Both count an alias as all that it stands for."""

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_JSON_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[][{}\n]|[^][{}\s,:]+')
_JSON_BRACKETS = {"{": "map", "[": "list", "}": "end", "]": "end"}
_CORE_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "bool", "null", "map", "seq", "merge")}
_TEXT_TAGS = {"!", "tag:yaml.org,2002:str"}
_YAML_KINDS = {
    yaml.MappingStartEvent: "map",
    yaml.SequenceStartEvent: "list",
    yaml.ScalarEvent: "scalar",
    yaml.AliasEvent: "alias",
    yaml.MappingEndEvent: "end",
    yaml.SequenceEndEvent: "end",
}
_HINTS = (
    (re.compile(r"^ *\t", re.MULTILINE), "Indent with spaces, not tabs."),
    (re.compile("^```", re.MULTILINE), "Remove the Markdown fence round the text."),
    (re.compile("^ *\u00a0|:\u00a0", re.MULTILINE), "Replace the no-break spaces with ordinary ones."),
    (re.compile(r"[\[{,](?:[^\"'\n{]*)\$\{"), 'Within { } or [ ], a variable needs quotes: "${NAME}".'),
    (
        re.compile(r": +[@`%{\[*&].*\Z"),
        "Close each bracket, and quote text that begins with @ ` % { [ * or &.",
    ),
)
_GENERAL_HINT = "Check the indentation, quotes and brackets here and just above."


@dataclass(slots=True)
class YamlNode:
    """`plain` says that a scalar had no quotes. The counts include everything below."""

    line: int
    value: str | list[YamlNode] | dict[str, YamlEntry]
    plain: bool = False
    nodes: int = 1
    characters: int = 0
    height: int = 0


@dataclass(frozen=True, slots=True)
class YamlEntry:
    line: int
    node: YamlNode


@dataclass(frozen=True, slots=True)
class _Event:
    kind: str
    line: int
    text: str = ""
    plain: bool = False
    anchor: str | None = None


def read_tree(text: str, name: str) -> tuple[YamlNode, list[ConfigIssue]]:
    """The tree and its duplicate keys. Raises `DocumentError` where there is no tree to be had."""
    json_fault = None
    if text.lstrip().startswith(("{", "[")):
        # A YAML parser refuses some valid JSON: tabs, escaped surrogate pairs, long keys.
        try:
            json.loads(text, parse_int=str)
        except json.JSONDecodeError as error:
            json_fault = ConfigIssue(
                error.lineno, (), f"not valid JSON at column {error.colno}: {error.msg}."
            )
        except RecursionError:
            raise DocumentError(
                name, [ConfigIssue(1, (), f"nested deeper than {MAX_DEPTH} levels.")]
            ) from None
        else:
            return _Builder(name).build(_json_events(text, name))
    try:
        return _Builder(name).build(_yaml_events(text, name))
    except (yaml.YAMLError, UnicodeError) as error:
        fault = json_fault if json_fault and re.match(r'\s*\{\s*"', text) else _syntax_fault(error, text)
        raise DocumentError(name, [fault]) from None


def _json_events(text: str, name: str) -> Iterator[_Event]:
    line = 1
    for match in _JSON_TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token in _JSON_BRACKETS:
            yield _Event(_JSON_BRACKETS[token], line)
        elif token.startswith('"'):
            yield _Event("scalar", line, json.loads(token))
        elif token in ("NaN", "Infinity", "-Infinity"):
            raise DocumentError(
                name, [ConfigIssue(line, (), f"{token} is not a number; write a finite one.")]
            )
        else:
            yield _Event("scalar", line, token, plain=True)


def _yaml_events(text: str, name: str) -> Iterator[_Event]:
    event: Any
    for event in yaml.parse(text, _LOADER):
        if kind := _YAML_KINDS.get(type(event)):
            line, tag = event.start_mark.line + 1, getattr(event, "tag", None)
            if tag and tag not in _CORE_TAGS and tag not in _TEXT_TAGS:
                message = "YAML tags are not supported; quote text that begins with '!'."
                raise DocumentError(name, [ConfigIssue(line, (), message)])
            plain = not getattr(event, "style", None) and tag not in _TEXT_TAGS
            yield _Event(kind, line, getattr(event, "value", ""), plain, getattr(event, "anchor", None))


def _syntax_fault(error: Exception, text: str) -> ConfigIssue:
    """PyYAML's own text quotes the line, which may hold a secret."""
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        at = found.start() if found else 0
        message = f"the control character U+{ord(text[at]):04X} has no place in YAML; remove it."
        return ConfigIssue(text.count("\n", 0, at) + 1, (), message)
    lines = text.rstrip("\n").split("\n")
    line = min(error.problem_mark.line + 1, len(lines))
    # The parser often stumbles a line after the cause.
    near = "\n".join(each[:1000] for each in lines[max(0, line - 2) : line])
    hint = next((hint for pattern, hint in _HINTS if pattern.search(near)), _GENERAL_HINT)
    begun = error.context_mark.line + 1 if error.context_mark else line
    context = f" ({error.context} from line {begun})" if begun < line else ""
    return ConfigIssue(line, (), f"not valid YAML: {error.problem}{context}. {hint}")


@dataclass(slots=True)
class _Open:
    """A list or mapping whose end has not come yet."""

    node: YamlNode
    anchor: str | None
    key: YamlNode | None = None
    merged: dict[str, YamlEntry] = field(default_factory=dict)


class _Builder:
    def __init__(self, name: str) -> None:
        self._name = name
        self._open: list[_Open] = []
        self._anchors: dict[str, YamlNode] = {}
        self._duplicates: list[ConfigIssue] = []
        self._root: YamlNode | None = None

    def build(self, events: Iterator[_Event]) -> tuple[YamlNode, list[ConfigIssue]]:
        for event in events:
            if event.kind in ("map", "list"):
                if len(self._open) >= MAX_DEPTH:
                    self._fail(event.line, f"nested deeper than {MAX_DEPTH} levels.")
                self._open.append(
                    _Open(YamlNode(event.line, {} if event.kind == "map" else []), event.anchor)
                )
            elif event.kind == "scalar":
                node = YamlNode(event.line, event.text, event.plain, characters=len(event.text))
                self._place(node, event.line, event.anchor)
            elif event.kind == "alias":
                if event.anchor not in self._anchors:
                    self._fail(
                        event.line, "this alias has no complete &anchor above it; quote it if it is text."
                    )
                self._place(self._anchors[event.anchor], event.line, None)
            else:
                closed = self._open.pop()
                if isinstance(closed.node.value, dict):
                    closed.node.value = closed.merged | closed.node.value
                self._place(closed.node, closed.node.line, closed.anchor)
        return self._root or YamlNode(1, "", plain=True), self._duplicates

    def _place(self, node: YamlNode, line: int, anchor: str | None) -> None:
        if anchor:
            self._anchors[anchor] = node
        if not self._open:
            if self._root is None:
                self._root = node
            elif node.value != "":
                self._fail(line, "a second document begins here; remove the '---' above and join the two.")
            return
        parent = self._open[-1]
        self._count(parent.node, node, line)
        if isinstance(parent.node.value, list):
            parent.node.value.append(node)
        elif parent.key is None:
            if not isinstance(node.value, str):
                self._fail(line, "a key must be text; put quotes round a value that has { } or [ ] in it.")
            parent.key = YamlNode(line, node.value, node.plain)
        else:
            self._enter(parent, parent.key, node)
            parent.key = None

    def _count(self, parent: YamlNode, child: YamlNode, line: int) -> None:
        parent.nodes += child.nodes
        parent.characters += child.characters
        parent.height = max(parent.height, child.height + 1)
        if parent.height > MAX_DEPTH:
            self._fail(line, f"nested deeper than {MAX_DEPTH} levels.")
        if parent.nodes > MAX_NODES or parent.characters > MAX_CHARACTERS:
            most = f"{MAX_NODES:,} keys and values, or {MAX_CHARACTERS:,} characters"
            self._fail(line, f"with its aliases written out, this is more than {most}.")

    def _enter(self, parent: _Open, key: YamlNode, node: YamlNode) -> None:
        entries = parent.node.value
        assert isinstance(entries, dict) and isinstance(key.value, str)
        if key.value == "<<" and key.plain:
            for base in node.value if isinstance(node.value, list) else [node]:
                if not isinstance(base.value, dict):
                    self._fail(key.line, "'<<' merges mappings only; write <<: *name or <<: [*one, *other].")
                parent.merged = base.value | parent.merged
        elif first := entries.get(key.value):
            message = f"duplicate key, on line {first.line} and line {key.line}; remove or rename one."
            self._duplicates.append(ConfigIssue(key.line, self._path(), message))
        else:
            entries[key.value] = YamlEntry(key.line, node)

    def _path(self) -> KeyPath:
        return tuple(
            str(level.key.value) if level.key else len(level.node.value)
            for level in self._open
            if level.key or isinstance(level.node.value, list)
        )

    def _fail(self, line: int, message: str) -> NoReturn:
        raise DocumentError(self._name, [ConfigIssue(line, self._path(), message)])
