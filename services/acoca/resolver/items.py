"""The items of a document: a list, an object keyed by id, arrays under a header, or lists within a list."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from acoca.config import Provider
from acoca.config.formats import KEY, PARENT
from acoca.domain.errors import ProvidersFailed
from acoca.domain.scalars import to_id
from acoca.resolver.formats.csv import unique_names
from acoca.resolver.formats.xml import TEXT
from acoca.resolver.mapping_warnings import MappingWarnings
from acoca.resolver.paths import ABSENT, Path, compile_path
from acoca.resolver.xml_paths import RepeatedElement, compile_container, text_of

_ITEMS_PER_TURN = 1_000
_NAMES_CONTEXT = re.compile(rf"\b(?:{KEY}|{PARENT})\b")
_ERROR_ELEMENT = re.compile(r"error|fault$|exception", re.IGNORECASE)


class ScopedItem(NamedTuple):
    """An item, and its `scope`: its members together with its key or its parent."""

    value: Any
    scope: dict[str, Any]


class ItemFinder:
    """A provider's `items`, `keyed`, `unnest` and `columns`, compiled and applied in that order."""

    def __init__(self, provider: Provider) -> None:
        self._is_xml = is_xml = provider.format == "xml"
        self._is_single = provider.items is None and provider.id is None
        # A single entity in a CSV is its only row, unless the paths pick from the list themselves.
        self._reads_sole_row = provider.format == "csv" and not any(
            re.search(r"(?:^|\()\s*[\[@]", each.path or "") for each in provider.attributes.values()
        )
        self._keyed = provider.keyed
        self._items = compile_path(provider.items, is_xml) if provider.items else None
        self._container = compile_container(provider.items) if is_xml and provider.items else None
        self._unnest = [compile_path(path, is_xml) for path in provider.unnest]
        self._columns = compile_path(provider.columns, is_xml) if provider.columns else None
        self._is_scoped = bool(self._keyed or self._unnest or self._columns)

    def within_item(self, path: Path, expression: str | None) -> Path:
        """The path, for the items that `find` returns."""
        if not self._is_scoped:
            return path
        part = 1 if expression and _NAMES_CONTEXT.search(expression) else 0
        return Path(lambda item: path.find(item[part]), path.work + 1)

    async def find(self, document: Any, warnings: MappingWarnings) -> tuple[list[Any], int]:
        """The items, and how many there were before `unnest`. Raises `ProvidersFailed` if it has no list."""
        listed = self._listed(document, warnings)
        if not self._is_scoped:
            return listed, len(listed)
        if self._keyed:
            scoped = (_scoped(value, {KEY: key}) for key, value in dict.items(listed or {}))
        else:
            scoped = (_scoped(value, {}) for value in listed)
        items = await _gathered(scoped)
        for path in self._unnest:
            items = await _gathered(self._unnested(items, path, warnings))
        if self._columns and items:
            items = await _gathered(_under_header(items, self._header(self._columns, document), warnings))
            if not items:
                raise ProvidersFailed("no item in the reply is an array with a value for each of `columns`")
        return items, len(listed)

    def _listed(self, document: Any, warnings: MappingWarnings) -> Any:
        if self._is_single:
            return [document[0] if self._reads_sole_row and len(document) == 1 else document]
        found = self._search(document)
        is_bare = not found or (self._keyed and found is document)
        if is_bare and isinstance(document, dict) and (document.get("error") or document.get("errors")):
            raise ProvidersFailed("the reply is an error object")
        if self._container and not found and self._is_empty_container(document, warnings):
            return []
        if self._keyed:
            if isinstance(found, dict) or found == []:  # PHP writes an empty object as []
                return found
            raise ProvidersFailed("the provider is `keyed`, and `items` finds no object in the reply")
        if isinstance(found, list) and not (self._container and not found):
            return found
        if isinstance(found, dict) or (self._is_xml and isinstance(found, str)):
            return [found]
        raise ProvidersFailed(
            "`items` finds no list in the reply" if self._items else "the reply has no items"
        )

    def _search(self, document: Any) -> Any:
        try:
            found = self._items.find(document) if self._items else document
        except RepeatedElement as error:
            raise ProvidersFailed(f"`items`: {error}") from None
        except ValueError:
            return None
        return None if found is ABSENT else found

    def _is_empty_container(self, document: Any, warnings: MappingWarnings) -> bool:
        """XML writes an empty list by leaving its elements out, which an error document does too."""
        assert self._container is not None
        container = self._container.search(document)
        if not isinstance(container, dict):
            return False
        if self._container.name in container:
            return True
        if container is document:
            return False
        children = [name for name in container if not name.startswith("@")]
        if any(
            name == TEXT or _ERROR_ELEMENT.search(name) or isinstance(container[name], list)
            for name in children
        ):
            return False
        if children:
            warnings.note("items", "finds no element among others, which is read as an empty list")
        return True

    def _unnested(
        self, parents: list[ScopedItem], path: Path, warnings: MappingWarnings
    ) -> Iterator[ScopedItem | None]:
        has_any = self._is_xml or not parents
        for parent in parents:
            yield None
            try:
                found = path.find(parent.value)
            except ValueError as error:
                warnings.note("unnest", str(error))
                continue
            if found is not ABSENT:
                has_any = True
                for value in found if isinstance(found, list) else [] if found is None else [found]:
                    yield _scoped(value, {PARENT: parent.scope})
        if not has_any:
            warnings.note("unnest", "finds no list in any item")

    def _header(self, columns: Path, document: Any) -> list[str]:
        found = columns.find_or_none(document)
        if self._is_xml and found is not None:
            found = [text_of(name) for name in (found if isinstance(found, list) else [found])]
        try:
            if isinstance(found, list) and found:
                return unique_names([to_id(name).strip() if name else "" for name in found])
        except ValueError:
            pass
        raise ProvidersFailed("`columns` finds no list of names in the reply")


def _scoped(value: Any, context: dict[str, Any]) -> ScopedItem:
    return ScopedItem(value, {**value, **context} if isinstance(value, dict) else context)


def _under_header(
    items: list[ScopedItem], names: list[str], warnings: MappingWarnings
) -> Iterator[ScopedItem | None]:
    for value, scope in items:
        if isinstance(value, list) and len(value) == len(names):
            yield _scoped(dict(zip(names, value, strict=True)), scope)
        else:
            warnings.note("columns", "an item has not one value for each, so it is left out")
            yield None


async def _gathered(items: Iterable[ScopedItem | None]) -> list[ScopedItem]:
    """A None is a step that gave no item. It counts towards the next turn of the event loop."""
    gathered = []
    for count, item in enumerate(items, 1):
        if item is not None:
            gathered.append(item)
        if count % _ITEMS_PER_TURN == 0:
            await asyncio.sleep(0)
    return gathered
