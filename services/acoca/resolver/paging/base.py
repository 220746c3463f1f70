"""The interface of a paginator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from acoca.config import Paging


class PageRequest(NamedTuple):
    """What tells one page's request from another's."""

    url: str
    body: bytes | None


class FetchedPage(NamedTuple):
    """One page of a list. `url` is the one that answered, and `items` counts the page's items."""

    request: PageRequest
    url: str
    headers: Mapping[str, str]
    document: Any
    items: int


class Paginator(ABC):
    """One kind of paging. It is shared by concurrent retrievals, so it keeps no state between pages."""

    key: str
    """The key of `paging` that selects it."""

    counts = False
    """Whether it works out the next request by itself, and so may ask for a page that does not exist."""

    @abstractmethod
    def __init__(self, paging: Paging, is_xml: bool = False) -> None: ...

    @abstractmethod
    def next_request(self, page: FetchedPage) -> PageRequest | None:
        """None if the page names no next. Raises `ProvidersFailed` for an unusable link or cursor."""

    def skipped_items(self, first: FetchedPage) -> int:
        """How many items come before the first page that is asked for."""
        return 0

    def may_count_from_zero(self, first: FetchedPage) -> bool:
        """Whether the provider may give its first page the number 0."""
        return True
