"""A reply's envelope: the members that stand around its list, under normalised names. No I/O."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import jmespath

from acoca.config import Provider
from acoca.resolver.paths import compile_path, member

_MAX_MEMBERS_PER_OBJECT = 64
_MAX_DEPTH = 3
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
    """`listed` has the document's items, before any filter in `items`. It is None if there is no list."""

    members: list[EnvelopeMember]
    listed: list[Any] | None


class EnvelopeReader:
    """Finds the envelope in each of one provider's documents."""

    def __init__(self, provider: Provider) -> None:
        items = provider.items or "@"
        self._keyed = provider.keyed
        self._is_xml = provider.format == "xml"
        self._keys, is_filtered = _leading_keys(jmespath.compile(items).parsed)
        self._path = member(*self._keys) if is_filtered else compile_path(items, self._is_xml)

    def read(self, document: Any) -> Envelope:
        listed = self._listed(document)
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

    def _listed(self, document: Any) -> list[Any] | None:
        found = self._path.find_or_none(document)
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


def _leading_keys(node: Any) -> tuple[list[str], bool]:
    """The plain keys that a parsed JMESPath begins with, and whether a filter follows them directly."""
    kind, children = node["type"], node["children"]
    if kind == "field":
        return [node["value"]], False
    if kind == "subexpression":
        keys: list[str] = []
        for child in children:
            more, is_filtered = _leading_keys(child)
            keys += more
            if child["type"] != "field":
                return keys, is_filtered
        return keys, False
    if children and isinstance(children[0], dict) and not kind.startswith("multi_select"):
        keys, is_filtered = _leading_keys(children[0])
        return keys, is_filtered or (kind == "filter_projection" and _is_plain(children[0]))
    return [], False


def _is_plain(node: dict[str, Any]) -> bool:
    return node["type"] in ("field", "identity", "current") or (
        node["type"] == "subexpression" and all(map(_is_plain, node["children"]))
    )
