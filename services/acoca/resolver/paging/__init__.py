"""Pagination: a paginator class for each kind of `paging`, and the table of them."""

from acoca.config import Paging
from acoca.resolver.paging.base import Paginator
from acoca.resolver.paging.paginators import (
    BodyLinkPaginator,
    CursorPaginator,
    HeaderLinkPaginator,
    OffsetPaginator,
)

PAGINATORS: dict[str, type[Paginator]] = {
    "next": BodyLinkPaginator,
    "header": HeaderLinkPaginator,
    "offset": OffsetPaginator,
    "cursor": CursorPaginator,
}
"""By the key of `paging` that selects each. A valid `paging` has exactly one of these."""


def paginator_for(paging: Paging) -> Paginator:
    (kind,) = (kind for key, kind in PAGINATORS.items() if getattr(paging, key) is not None)
    return kind(paging)
