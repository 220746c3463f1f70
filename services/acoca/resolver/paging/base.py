"""The interface of a paginator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from acoca.config import Paging


class FetchedPage(NamedTuple):
    """One page of a list. `url` is the one that answered, and `items` counts the page's items."""

    url: str
    headers: Mapping[str, str]
    document: Any
    items: int


class Paginator(ABC):
    """One kind of paging. It is shared by concurrent retrievals, so it keeps no state between pages."""

    repeated_page_warning: tuple[str, str] | None = None
    """If set, a page with no new entity ends the list, with this (field, cause) as a warning."""

    @abstractmethod
    def __init__(self, paging: Paging) -> None: ...

    @abstractmethod
    def next_url(self, page: FetchedPage) -> str | None:
        """None after the last page. Raises `ProvidersFailed` for a link or cursor that cannot be used."""
