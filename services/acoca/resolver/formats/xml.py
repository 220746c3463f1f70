"""The XML format. It expands no entities and fetches nothing."""

from __future__ import annotations

import asyncio
import re
from dataclasses import dataclass
from typing import Any, NoReturn
from xml.parsers import expat

from acoca.config import Provider
from acoca.domain.errors import ProvidersFailed
from acoca.resolver.formats.base import Decoded
from acoca.resolver.formats.charset import is_html, read_text

MAX_DEPTH = 128
TEXT = "#text"

_SLICE_BYTES = 32 * 2**10
_DECLARATION = re.compile(rb"\s{0,1000}(?:<\?xml\s[^>]{0,200}>)?")
_ENCODING = re.compile(rb"\s{0,1000}<\?xml\s[^>]{0,200}?encoding\s*=\s*[\"']([\w.:-]{1,40})")
# Unless a document is standalone, expat silently drops the entities that an external DTD might define.
_STANDALONE = b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>'


@dataclass(frozen=True, slots=True)
class XmlFormat:
    """The `Format` of XML replies.

    An element is under its local name, and a repeated one is a list. It is its text if it has nothing else,
    null if empty, and otherwise an object with attributes as `@name` and text as `#text`.
    """

    encoding: str | None = None
    accept: str = "application/xml, text/xml;q=0.9, */*;q=0.5"

    def configured(self, provider: Provider) -> XmlFormat:
        return XmlFormat(provider.encoding)

    async def decode(self, body: bytes, content_type: str) -> Decoded:
        declared = _ENCODING.match(body)
        if declared and not declared[1].lower().startswith(b"utf"):
            content_type = f"charset={declared[1].decode()}"
        utf8, warnings = read_text(body, content_type, self.encoding)
        if is_html(utf8):
            raise ProvidersFailed("the reply is an HTML page, not XML")
        if not utf8.lstrip().startswith(b"<"):
            raise ProvidersFailed("the reply is not XML" if utf8.strip() else "the reply is empty")
        return Decoded(await _parse(utf8), warnings)


async def _parse(utf8: bytes) -> dict[str, Any]:
    tree = _Tree()
    parser = expat.ParserCreate()
    parser.buffer_text = parser.specified_attributes = True
    parser.StartElementHandler, parser.EndElementHandler = tree.start, tree.end
    parser.CharacterDataHandler = tree.text
    parser.EntityDeclHandler = _refuse_entity
    declaration = _DECLARATION.match(utf8)
    start, size = declaration.end() if declaration else 0, _SLICE_BYTES
    try:
        parser.Parse(_STANDALONE + b"\n" * utf8.count(b"\n", 0, start))
        while start + size < len(utf8):
            before = parser.CurrentByteIndex
            parser.Parse(utf8[start : start + size])
            start += size
            # Expat scans an unfinished token again with each slice, which is quadratic unless they grow.
            size = size * 2 if parser.CurrentByteIndex == before else _SLICE_BYTES
            await asyncio.sleep(0)
        parser.Parse(utf8[start:], True)
    except expat.ExpatError as error:
        cause = f"{expat.ErrorString(error.code)} on line {error.lineno}"
        raise ProvidersFailed(f"the reply is cut off or malformed XML: {cause}") from None
    return tree.document


def _refuse_entity(*_: object) -> NoReturn:
    raise ProvidersFailed("the reply declares XML entities, which are never expanded")


class _Tree:
    """Builds the JSON value from the parser's events."""

    def __init__(self) -> None:
        self.document: dict[str, Any] = {}
        self._open: list[tuple[dict[str, Any], list[str]]] = [(self.document, [])]

    def start(self, _: str, attributes: dict[str, str]) -> None:
        if len(self._open) > MAX_DEPTH:
            raise ProvidersFailed(f"the reply's elements are nested more than {MAX_DEPTH} deep")
        members: dict[str, Any] = {}
        for name, value in attributes.items():
            prefix, _, local = name.rpartition(":")
            if (prefix or local) != "xmlns":
                clashes = prefix and (local in attributes or f"@{local}" in members)
                members[f"@{name if clashes else local}"] = value
        self._open.append((members, []))

    def text(self, text: str) -> None:
        self._open[-1][1].append(text)

    def end(self, name: str) -> None:
        members, pieces = self._open.pop()
        text = "".join(pieces).strip()
        if members and text:
            members[TEXT] = text
        is_nil = len(members) == 1 and members.get("@nil") in ("true", "1")
        value = None if is_nil else members or text or None
        siblings, local = self._open[-1][0], name.rpartition(":")[2]
        if local not in siblings:
            siblings[local] = value
        elif isinstance(siblings[local], list):
            siblings[local].append(value)
        else:
            siblings[local] = [siblings[local], value]
