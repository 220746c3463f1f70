"""Pagination: a paginator class for each kind of `paging`, and the rules for where a list ends."""

from acoca.config import Paging
from acoca.resolver.paging.base import Paginator
from acoca.resolver.paging.paginators import (
    BodyLinkPaginator,
    CursorPaginator,
    HeaderLinkPaginator,
    OffsetPaginator,
    PageNumberPaginator,
)

PAGINATORS: tuple[type[Paginator], ...] = (
    BodyLinkPaginator,
    HeaderLinkPaginator,
    OffsetPaginator,
    PageNumberPaginator,
    CursorPaginator,
)


def paginator_for(paging: Paging, is_xml: bool = False) -> Paginator:
    """A valid `paging` has the key of exactly one."""
    (kind,) = (kind for kind in PAGINATORS if getattr(paging, kind.key) is not None)
    return kind(paging, is_xml)
