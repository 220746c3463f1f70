"""A reply's envelope: the members that stand around its list, under normalised names. No I/O."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import jmespath

from acoca.config import Provider
from acoca.resolver.paths import Path, compile_path, compile_tree

_MAX_MEMBERS_PER_OBJECT = 64
_MAX_DEPTH = 3
_LIST_STEPS = ("projection", "filter_projection", "flatten", "index_expression", "function_expression")
_ENTERS_LIST = re.compile(r"\[\s*-?\d*\s*\]")
_PAGING_OBJECT = re.compile(r"pag(e|es|ing|ination|er)(info|meta|metadata|data)?|links?|cursors?|next|total")
_METADATA_OBJECT = re.compile(
    r"(response|result|search|query)?(meta|metadata|info|information|header|head|status)|resultset|error"
)


class EnvelopeMember(NamedTuple):
    """`name` and `parent` are in lower case, without punctuation. `parent` is empty beside the list."""

    name: str
    value: Any
    parent: str

    @property
    def is_about_paging(self) -> bool:
        return bool(_PAGING_OBJECT.fullmatch(self.parent))


class Envelope(NamedTuple):
    """`listed` has the document's items, before any filter or slice in `items`. None if there is no list."""

    members: list[EnvelopeMember]
    listed: list[Any] | None


class EnvelopeReader:
    """Finds the envelope in each of one provider's documents."""

    def __init__(self, provider: Provider) -> None:
        items = provider.items or "@"
        self._keyed = provider.keyed
        self._is_xml = provider.format == "xml"
        parsed = jmespath.compile(items).parsed
        self._keys = _leading_keys(parsed)
        unselected = _before_selection(parsed)
        self._paths = [compile_tree(unselected, self._is_xml)] if unselected else []
        # A filter may pick a group, whose own list is then the longer one.
        if not unselected or _ENTERS_LIST.search(items):
            self._paths.append(compile_path(items, self._is_xml))

    def read(self, document: Any) -> Envelope:
        lists = (self._listed(path, document) for path in self._paths)
        listed = max((each for each in lists if each is not None), key=len, default=None)
        members: list[EnvelopeMember] = []
        node = document
        if not self._keys and listed is None and isinstance(node, dict):
            members += _members(node, "")
        for key in self._keys:
            if not isinstance(node, dict):
                break
            members += _members(node, "", skip=key)
            node = node.get(key)
        return Envelope(members, listed)

    def _listed(self, path: Path, document: Any) -> list[Any] | None:
        found = path.find_or_none(document)
        if isinstance(found, list):
            return found
        if not isinstance(found, dict):
            return [found] if self._is_xml and found else None
        if self._keyed:
            return [*found.values()]
        return None if found is document or not found else [found]


def _members(
    node: dict[str, Any], parent: str, skip: str | None = None, depth: int = 1
) -> Iterator[EnvelopeMember]:
    for key, value in islice(node.items(), _MAX_MEMBERS_PER_OBJECT):
        if key == skip:
            continue
        name = normalised(str(key)[:64])
        yield EnvelopeMember(name, value, parent)
        is_metadata = _PAGING_OBJECT.fullmatch(name) or _METADATA_OBJECT.fullmatch(name)
        if is_metadata and isinstance(value, dict) and depth < _MAX_DEPTH:
            yield from _members(value, name, depth=depth + 1)


@lru_cache(maxsize=4_096)
def normalised(name: str) -> str:
    """`@odata.nextLink` is `odatanextlink`."""
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _leading_keys(node: Any) -> list[str]:
    """The plain keys that a parsed JMESPath begins with."""
    kind, children = node["type"], node["children"]
    if kind == "field":
        return [node["value"]]
    if kind == "subexpression":
        keys: list[str] = []
        for child in children:
            keys += _leading_keys(child)
            if child["type"] != "field":
                break
        return keys
    if children and isinstance(children[0], dict) and not kind.startswith("multi_select"):
        return _leading_keys(children[0])
    return []


def _before_selection(node: Any) -> Any:
    """The part of a parsed JMESPath that its first filter or slice selects from. None if it has neither."""
    kind, children = node["type"], node["children"]
    if kind in ("subexpression", "pipe"):
        for place, child in enumerate(children):
            if part := _before_selection(child):
                return {"type": kind, "children": [*children[:place], part]}
        return None
    if kind not in _LIST_STEPS or not children:
        return None
    selects = kind == "filter_projection" or children[-1]["type"] == "slice"
    return _before_selection(children[0]) or (children[0] if selects else None)
