"""Which page comes next."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from acoca.config import Paging
from acoca.domain.errors import ProvidersFailed
from acoca.domain.scalars import is_blank, to_text
from acoca.resolver.http.headers import next_link
from acoca.resolver.http.urls import follow, parameter_of, with_parameter
from acoca.resolver.paths import compile_path

_LINK = "the link to the next page"


class Pager:
    def __init__(self, paging: Paging) -> None:
        self._paging = paging
        self._next = compile_path(paging.next) if paging.next else None
        self._cursor = compile_path(paging.cursor) if paging.cursor else None

    def next_url(self, url: str, headers: Mapping[str, str], document: Any, items: int) -> str | None:
        """None after the last page. `url` gave this page, which held `items` items."""
        paging = self._paging
        if self._next:
            link = _token(self._next.find_or_none(document), "paging.next")
            return None if link is None else follow(url, link, _LINK)
        if paging.header:
            link = next_link(headers.get("link", ""))
            return None if link is None else follow(url, link, _LINK)
        if paging.offset and items:
            offset = parameter_of(url, paging.offset) or ""
            start = int(offset) if offset.isdecimal() else 0
            return with_parameter(url, paging.offset, str(start + items))
        if self._cursor and paging.parameter:
            cursor = _token(self._cursor.find_or_none(document), "paging.cursor")
            # Some providers mark the end by giving back the cursor that they were sent.
            if cursor is not None and cursor != parameter_of(url, paging.parameter):
                return with_parameter(url, paging.parameter, cursor)
        return None


def _token(raw: Any, key: str) -> str | None:
    try:
        return None if raw is False or is_blank(raw) else to_text(raw)
    except ValueError:
        raise ProvidersFailed(f"`{key}` finds neither text nor a number in the reply") from None
