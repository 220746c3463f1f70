"""The paginators: by a link in the body, by the Link header, by offset, by page number and by cursor."""

from __future__ import annotations

from acoca.config import Paging
from acoca.domain.errors import ProvidersFailed
from acoca.domain.scalars import is_blank, to_text
from acoca.resolver.http.headers import next_link
from acoca.resolver.http.urls import follow
from acoca.resolver.paging.base import FetchedPage, PageRequest, Paginator
from acoca.resolver.paging.position import number_or, position_for
from acoca.resolver.paths import compile_path


class BodyLinkPaginator(Paginator):
    """`{next: PATH}`: the document holds the next page's URL."""

    key = "next"

    def __init__(self, paging: Paging, is_xml: bool = False) -> None:
        assert paging.next
        self._path = compile_path(paging.next, is_xml)

    def next_request(self, page: FetchedPage) -> PageRequest | None:
        link = self._path.find_or_none(page.document)
        try:
            return None if link is False or is_blank(link) else _follow(page, to_text(link))
        except ValueError:
            raise _unusable(self.key) from None


class HeaderLinkPaginator(Paginator):
    """`{header: Link}`: the header's `rel="next"` target is the next page (RFC 8288)."""

    key = "header"

    def __init__(self, paging: Paging, is_xml: bool = False) -> None:
        assert paging.header
        self._header = paging.header.lower()

    def next_request(self, page: FetchedPage) -> PageRequest | None:
        link = next_link(page.headers.get(self._header, ""))
        return None if link is None else _follow(page, link)


class OffsetPaginator(Paginator):
    """`{offset: NAME}`: the offset grows by each page's items."""

    key = "offset"
    counts = True

    def __init__(self, paging: Paging, is_xml: bool = False) -> None:
        self._position = position_for(paging)

    def next_request(self, page: FetchedPage) -> PageRequest:
        return self._position.moved(page, self.skipped_items(page) + page.items)

    def skipped_items(self, first: FetchedPage) -> int:
        return max(0, number_or(self._position.get(first), 0))


class PageNumberPaginator(Paginator):
    """`{page: NAME}`: the number grows by one, from the request's own or 1."""

    key = "page"
    counts = True

    def __init__(self, paging: Paging, is_xml: bool = False) -> None:
        self._position = position_for(paging)

    def next_request(self, page: FetchedPage) -> PageRequest:
        return self._position.moved(page, self._number(page) + 1)

    def skipped_items(self, first: FetchedPage) -> int:
        return max(0, self._number(first) - 1) * first.items

    def may_count_from_zero(self, first: FetchedPage) -> bool:
        return self._number(first) == 0

    def _number(self, page: FetchedPage) -> int:
        return number_or(self._position.get(page), 1)


class CursorPaginator(Paginator):
    """`{cursor: PATH, parameter: NAME}`: the document holds a cursor, which is sent back."""

    key = "cursor"

    def __init__(self, paging: Paging, is_xml: bool = False) -> None:
        assert paging.cursor
        self._path = compile_path(paging.cursor, is_xml)
        self._position = position_for(paging)

    def next_request(self, page: FetchedPage) -> PageRequest | None:
        cursor = self._path.find_or_none(page.document)
        if cursor is False or is_blank(cursor) or cursor in ([], {}):
            return None
        try:
            following = self._position.moved(page, cursor)
        except ValueError:
            raise _unusable(self.key) from None
        return page.request if str(cursor) == str(self._position.get(page)) else following


def _follow(page: FetchedPage, link: str) -> PageRequest:
    return PageRequest(follow(page.url, link, "the link to the next page"), page.request.body)


def _unusable(key: str) -> ProvidersFailed:
    return ProvidersFailed(f"`paging.{key}` finds neither text nor a number in the reply")
