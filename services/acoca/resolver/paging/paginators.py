"""The paginators: by a link in the body, by the Link header, by offset and by cursor."""

from __future__ import annotations

from typing import Any

from acoca.config import Paging
from acoca.domain.errors import ProvidersFailed
from acoca.domain.scalars import is_blank, to_text
from acoca.resolver.http.headers import next_link
from acoca.resolver.http.urls import follow, parameter_of, with_parameter
from acoca.resolver.paging.base import FetchedPage, Paginator
from acoca.resolver.paths import compile_path


class BodyLinkPaginator(Paginator):
    """`{next: PATH}`: the document holds the next page's URL."""

    def __init__(self, paging: Paging) -> None:
        assert paging.next
        self._path = compile_path(paging.next)

    def next_url(self, page: FetchedPage) -> str | None:
        return _follow(page, _token(self._path.find_or_none(page.document), "paging.next"))


class HeaderLinkPaginator(Paginator):
    """`{header: Link}`: the header's `rel="next"` target is the next page (RFC 8288)."""

    def __init__(self, paging: Paging) -> None:
        assert paging.header
        self._header = paging.header.lower()

    def next_url(self, page: FetchedPage) -> str | None:
        return _follow(page, next_link(page.headers.get(self._header, "")))


class OffsetPaginator(Paginator):
    """`{offset: PARAMETER}`: the parameter grows by each page's items, until a page is empty."""

    # A provider that ignores the parameter would be paid for the same page again and again.
    repeated_page_warning = "paging.offset", "a page brought nothing new, so it was taken as the last"

    def __init__(self, paging: Paging) -> None:
        assert paging.offset
        self._parameter = paging.offset

    def next_url(self, page: FetchedPage) -> str | None:
        if not page.items:
            return None
        offset = parameter_of(page.url, self._parameter) or ""
        start = int(offset) if offset.isdecimal() else 0
        return with_parameter(page.url, self._parameter, str(start + page.items))


class CursorPaginator(Paginator):
    """`{cursor: PATH, parameter: NAME}`: the document holds a cursor, which is sent back in the URL."""

    def __init__(self, paging: Paging) -> None:
        assert paging.cursor
        assert paging.parameter
        self._path = compile_path(paging.cursor)
        self._parameter = paging.parameter

    def next_url(self, page: FetchedPage) -> str | None:
        cursor = _token(self._path.find_or_none(page.document), "paging.cursor")
        # Some providers mark the end by giving back the cursor that they were sent.
        if cursor is None or cursor == parameter_of(page.url, self._parameter):
            return None
        return with_parameter(page.url, self._parameter, cursor)


def _follow(page: FetchedPage, link: str | None) -> str | None:
    return None if link is None else follow(page.url, link, "the link to the next page")


def _token(raw: Any, key: str) -> str | None:
    try:
        return None if raw is False or is_blank(raw) else to_text(raw)
    except ValueError:
        raise ProvidersFailed(f"`{key}` finds neither text nor a number in the reply") from None
