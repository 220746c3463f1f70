"""What a reply says of the whole list that it is a page of: totals, flags and next links. No I/O."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from acoca.domain.scalars import to_boolean, to_integer
from acoca.resolver.envelope import Envelope, EnvelopeMember, normalised
from acoca.resolver.http.headers import content_range, next_link

_MAX_ITEMS_SUMMED = 2_000

_THINGS = "(count|results?|items?|elements|records?|rows|entries|hits|size|matches|features)"
_TOTAL = re.compile(
    rf"total{_THINGS}(count)?|{_THINGS}total|nhits|nbhits|(odata|iot)count|numbermatched|numfound|found"
    r"|hydratotalitems"
)
_TOTAL_PAGES = re.compile(r"(total|num|nb|numberof)pages|(total)?pages?count|lastpage|pages")
_PAGE_SIZE = re.compile(r"limit|(items|results|hits)?perpage|pagesize|maxresults")
_POSITION = re.compile(r"offset|skip|start(index|at)?|(current)?page(number)?|next|previous")
_MORE = re.compile(
    r"has(more|next)(pages?|results|items|data)?|more(results|available|items)?|(is)?truncated"
    r"|exceededtransferlimit|limitexceeded"
)
_LAST = re.compile(r"(is)?last(page)?")
_NEXT_LINK = re.compile(r"(odata|iot|hydra)?next(page|records)?(link|url|uri|href)?")
_NEXT_TOKEN = re.compile(r"next(page)?(cursor|token|offset|marker|key)|nextpage|continuation(token)?")
_URL = re.compile(r"https?://|\.{0,2}/|[^ ]*\?[^ ]*=")
_QUANTITY = re.compile(r"free|available|vacant|occupied|used|capacity|currency|subtotal|unit|average|sum")
_TOTAL_HEADERS = ("x-total-count", "x-total", "x-wp-total", "total-count", "x-pagination-total-count")
_TOTAL_PAGES_HEADERS = ("x-total-pages", "x-wp-totalpages", "x-pagination-page-count", "x-page-count")


@dataclass(frozen=True, slots=True)
class Extent:
    """What one page says of its list. None where it does not say.

    A `count` may be of the list or of the page, so it is kept apart from a `total`.
    """

    total: int | None = None
    count: int | None = None
    total_pages: int | None = None
    page_size: int | None = None
    has_more: bool | None = None
    has_next_link: bool = False
    numbers_last_page: bool = False
    """Whether `total_pages` is the last page's number, which is one too few where pages count from 0."""


def extent_of(envelope: Envelope, headers: Mapping[str, str]) -> Extent:
    members = envelope.members
    totals: list[Any] = [headers.get(name) for name in _TOTAL_HEADERS]
    if (sent := content_range(headers)) and sent.unit != "bytes":
        totals.append(sent.total)
    totals += (m.value for m in members if _TOTAL.fullmatch(m.name))
    totals += (m.value for m in members if m.name == "total" and _counts_items(m, envelope))
    if not any(m.name == "relation" and m.value == "gte" for m in members):  # Elasticsearch's lower bound
        totals += (m.value for m in members if (m.parent, m.name) == ("total", "value"))
    pages = [headers.get(name) for name in _TOTAL_PAGES_HEADERS]
    return Extent(
        total=_largest(totals),
        count=_largest(m.value for m in members if m.name == "count" and _counts_items(m, envelope)),
        total_pages=_largest([*pages, *(m.value for m in members if _TOTAL_PAGES.fullmatch(m.name))]),
        page_size=_largest(m.value for m in members if _PAGE_SIZE.fullmatch(m.name)),
        has_more=_has_more(members),
        has_next_link=bool(next_link(headers.get("link", "")) or headers.get("x-next-page", "").strip())
        or any(map(_leads_on, members)),
        numbers_last_page=any(m.name == "lastpage" for m in members),
    )


def has_total_header(headers: Mapping[str, str]) -> bool:
    return any(name in headers for name in (*_TOTAL_HEADERS, *_TOTAL_PAGES_HEADERS, "content-range"))


def _largest(values: Iterable[Any]) -> int | None:
    return max((n for value in values if (n := _whole_number(value)) is not None), default=None)


def _whole_number(value: Any) -> int | None:
    try:
        number = None if value is None else to_integer(value)
    except ValueError:
        return None
    return number if number is not None and number >= 0 else None


def _counts_items(member: EnvelopeMember, envelope: Envelope) -> bool:
    """Whether a bare `total` or `count` is of items, and not of what they measure, such as parking spaces."""
    number, listed = _whole_number(member.value), envelope.listed
    if number is None:
        return False
    beside = [other for other in envelope.members if other.parent == member.parent]
    if (
        member.is_about_paging
        or number == len(listed or ())
        or any(_PAGE_SIZE.fullmatch(other.name) or _POSITION.fullmatch(other.name) for other in beside)
    ):
        return True
    if any(_QUANTITY.search(other.name) and not isinstance(other.value, list) for other in beside):
        return False
    other_lists = sum(len(other.value) for other in beside if isinstance(other.value, list))
    if other_lists and number in (other_lists, other_lists + len(listed or ())):
        return False
    return number not in _column_sums(listed)


def _column_sums(listed: list[Any] | None) -> list[float]:
    if not listed or len(listed) > _MAX_ITEMS_SUMMED:
        return []
    sums: Counter[str] = Counter()
    for item in listed:
        for key, value in item.items() if isinstance(item, dict) else ():
            if not normalised(key[:64]).endswith("id"):
                sums[key] += len(value) if isinstance(value, list) else _whole_number(value) or 0
    return [total for total in sums.values() if total]


def _has_more(members: list[EnvelopeMember]) -> bool | None:
    said = set()
    for name, value, _ in members:
        if isinstance(value, bool) or (isinstance(value, str) and value.lower() in ("true", "false")):
            flag = to_boolean(value)
            if _LAST.fullmatch(name):
                said.add(not flag)
            # That a page was not cut short does not make it the last.
            elif _MORE.fullmatch(name) and (flag or name.startswith(("has", "more"))):
                said.add(flag)
    return any(said) if said else None


def _leads_on(member: EnvelopeMember) -> bool:
    name, value, parent = member
    if isinstance(value, list):
        return name in ("links", "link") and any(
            isinstance(link, dict) and "next" in (link.get("rel"), link.get("@rel"), link.get("relation"))
            for link in value[:32]
        )
    if isinstance(value, bool) or not isinstance(value, str | int) or value in ("", "0", 0, -1):
        return False
    if _NEXT_TOKEN.fullmatch(name) or (name == "next" and member.is_about_paging):
        return True
    is_link = _NEXT_LINK.fullmatch(name) or (parent == "next" and name in ("href", "url", "link"))
    return bool(is_link and _URL.match(str(value)))
