"""The progress of one retrieval through a list: which page is next, and whether the list is whole. No I/O."""

from __future__ import annotations

import re

from acoca.domain.errors import ProvidersFailed
from acoca.resolver.paging.base import FetchedPage, PageRequest, Paginator
from acoca.resolver.paging.extent import Extent

MAX_EMPTY_PAGES = 3

_ROUND_PAGE_SIZE = 5
_NUMBERS = re.compile(r"(?<=[=/])[0-9]{1,9}(?=$|[&/?])")


class PagingProgress:
    """The pages read so far. `add` each that the provider gave, or `end` at one that it does not have.

    Afterwards, `shortfall` says what shows that items are missing, and `doubt` what suggests it.
    """

    def __init__(self, paginator: Paginator | None, max_pages: int) -> None:
        self._paginator = paginator
        self._max_pages = max_pages
        self._asked: set[PageRequest] = set()
        self._extent = Extent()
        self._items = self._skipped = self._longest = self._empty_in_a_row = 0
        self._had_short_page = self._may_count_from_zero = False
        self.pages = 0
        self.last: FetchedPage | None = None
        self.shortfall: str | None = None
        self.doubt: str | None = None

    def add(self, page: FetchedPage, extent: Extent) -> PageRequest | None:
        """Returns the next request. Raises `ProvidersFailed` for too many pages, or a circle."""
        if self._paginator and not self.pages:
            self._skipped = self._paginator.skipped_items(page)
            self._may_count_from_zero = self._paginator.may_count_from_zero(page)
        self.pages += 1
        self._items += page.items
        self._longest = max(self._longest, page.items)
        self._empty_in_a_row = 0 if page.items else self._empty_in_a_row + 1
        self._extent, self.last = extent, page
        if page.items:
            self._had_short_page = self._is_short(page.items)
        self._asked.add(page.request)
        following = self._next_request(page)
        if following in self._asked:
            raise ProvidersFailed("its pages run in a circle")
        if following and self.pages == self._max_pages:
            raise ProvidersFailed(f"it has more than {self._max_pages} pages (limits.pages)")
        return following

    def _next_request(self, page: FetchedPage) -> PageRequest | None:
        paginator = self._paginator
        if self._is_whole():
            return None
        following = paginator.next_request(page) if paginator else None
        if paginator is None or following is None:
            self.shortfall = self.evidence_of_more() or self._unfollowed_link(page)
        elif following == page.request or following == (page.url, page.request.body):
            if not paginator.counts and self.pages == 1 and paginator.key != "cursor":
                return page.request
            self.shortfall = self.evidence_of_more()
        elif page.items or self._may_skip_empty(page, following):
            return following
        else:
            self.shortfall = self.evidence_of_more()
        return None

    def _may_skip_empty(self, page: FetchedPage, following: PageRequest) -> bool:
        """A provider that filters after paging gives empty pages amid full ones, each with a cursor."""
        assert self._paginator
        if self._paginator.counts:
            return False
        if self.evidence_of_more():
            return self._extent.has_more or self._empty_in_a_row < MAX_EMPTY_PAGES
        only_counts_on = _NUMBERS.sub("", following.url) == _NUMBERS.sub("", page.url)
        if only_counts_on and self._paginator.key != "cursor" and self._had_short_page:
            return False
        if self._empty_in_a_row < MAX_EMPTY_PAGES:
            return True
        if not only_counts_on or following.body != page.request.body:
            self.doubt = f"{MAX_EMPTY_PAGES} pages in a row were empty, so the list was taken to end there"
        return False

    def _unfollowed_link(self, page: FetchedPage) -> str | None:
        extent = self._extent
        is_all = (extent.count == self._items and self._is_short(page.items)) or (
            extent.total == self._items and not self._looks_full(page)
        )
        if extent.has_next_link and page.items and not is_all:
            return "it names a next page"
        return None

    def _is_whole(self) -> bool:
        """Whether the last page shows that none follows."""
        extent, paginator = self._extent, self._paginator
        assert self.last
        if extent.has_more is not None:
            if not extent.has_more:
                self.shortfall = self.evidence_of_more()
            return not extent.has_more
        if paginator is None or self.evidence_of_more():
            return False
        # A number that equals one page's items may count only those.
        is_of_several = self._items > self.last.items
        is_of_list = is_of_several or self._is_short(self.last.items)
        is_undisputed = paginator.counts and not extent.has_next_link
        knows_pages = not (extent.numbers_last_page and self._may_count_from_zero)
        return (
            (
                extent.total == self._items
                and (is_of_list or (is_undisputed and not self._looks_full(self.last)))
            )
            or (extent.count == self._items and (is_of_several or (is_of_list and is_undisputed)))
            or (knows_pages and extent.total_pages == self.pages and (is_undisputed or self.pages > 1))
        )

    def _looks_full(self, page: FetchedPage) -> bool:
        """Whether the only page so far has as many items as was stated or asked for, or a round number."""
        if self._items > page.items:
            return False
        if self._extent.page_size:
            return page.items >= self._extent.page_size
        return page.items % _ROUND_PAGE_SIZE == 0 or str(page.items) in _NUMBERS.findall(page.url)

    def _is_short(self, items: int) -> bool:
        return items < max(self._longest, self._extent.page_size or 0)

    def evidence_of_more(self) -> str | None:
        """What, in the last page, shows that the list goes on."""
        extent = self._extent
        total = max(extent.total or 0, extent.count or 0)
        if total > self._items + self._skipped:
            return f"it has {total:,} items, of which {self._items:,} were read"
        if extent.has_more:
            return "it says that there are more items"
        if not self._skipped and (extent.total_pages or 0) > self.pages and self._items:
            return f"it has {extent.total_pages:,} pages, of which {self.pages:,} were read"
        return None

    def may_end_here(self) -> bool:
        """Whether an error for the next page can mean that there is no such page."""
        if self._paginator is None or self.last is None or self.evidence_of_more():
            return False
        # A link or cursor promises a page, unless the provider gives one even with a page that is not full.
        return self._paginator.counts or self._is_short(self.last.items)

    def beyond(self, refused: PageRequest) -> PageRequest | None:
        """The request for the page after `refused`, if that can be worked out."""
        if self._paginator is None or not self._paginator.counts or self.last is None:
            return None
        return self._paginator.next_request(FetchedPage(refused, refused.url, {}, None, self._longest))

    def end(self, extent: Extent, *, is_repeat: bool = False, ids_recur: bool = False) -> None:
        """The next page had no list, or repeated items. `extent` is what it said, if anything.

        If `ids_recur` within the list, a page with no new id may be in the middle of it.
        """
        if extent.total is not None:
            self._extent = Extent(total=extent.total)  # the list may have shrunk meanwhile
        self.shortfall = self.evidence_of_more()
        if is_repeat and (ids_recur or self.pages == 1):  # or the provider may have ignored the parameter
            self.doubt = "a page brought nothing new, so it was taken as the last"
