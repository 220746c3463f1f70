"""Detection of pagination: whether a reply is one page of several, and how to ask for the next."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, quote, urljoin, urlsplit

from acoca.config import Limits
from acoca.domain.scalars import to_integer
from acoca.probe.columns import ItemColumn, readable
from acoca.probe.entry import DraftLine
from acoca.probe.quoting import path_of, words

_NEXT_LINK = re.compile(r"next(page)?(link|url|uri|href)?$|nextrecordsurl$")
_CURSOR = re.compile(r"cursor$|(next|page|continuation)token$|^(after|continuation|next)$")
_TOTAL = re.compile(
    r"^(nhits|count|odatacount|numbermatched|(num)?found|total(count|results|items|elements|records|entries|hits)?)$"
)
_PAGE = re.compile(r"(current)?page(number|num|no|index)?|seite|pagina")
_PAGES = re.compile(r"(total|num|nb)?pages|pagecount|lastpage")
_OFFSETS = ("offset", "start", "skip", "$skip", "$offset", "resultOffset", "startIndex", "startindex")
_OFFSET_BY_SIZE = {"rows": "start", "$limit": "$offset", "$top": "$skip", "limit": "offset"}
_OFFSET_BY_TOTAL = {"nhits": "start", "numfound": "start", "odatacount": "$skip"}
_SOCRATA_PAGE = 1000
_DEFAULT_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True, slots=True)
class Page:
    """A reply, as a possible page of a longer list.

    `around` is the document outside its items. `link` is the Link header's next page.
    """

    url: str
    method: str
    items: int
    around: list[ItemColumn]
    link: str | None
    total_header: str | None
    body: dict[str, Any] | None = None
    """The request's body, if that is a JSON object."""

    @property
    def variables(self) -> dict[str, Any]:
        """Those that a GraphQL request declares or sets."""
        body = self.body or {}
        declared = dict.fromkeys(re.findall(r"\$(\w+)\s*:", str(body.get("query", ""))))
        return declared | (body["variables"] if isinstance(body.get("variables"), dict) else {})

    @property
    def query(self) -> dict[str, Any]:
        """The parameters of the URL and the members of the body."""
        return {
            **self.variables,
            **(self.body or {}),
            **dict(parse_qsl(urlsplit(self.url).query, keep_blank_values=True)),
        }


def find_paging(page: Page) -> DraftLine | None:
    """A form that could make the entry fail is offered, but not put in force."""
    total = _total(page)
    line = _by_link(page) or _by_cursor(page) or _by_number(page, total) or _by_offset(page, total)
    if line is None or not line.in_force:
        return line
    if total and total > page.items * (Limits().pages - 1):
        line.in_force = False
        line.doubt = (
            f"{total:,} items, {page.items:,} at a time, are more than limits.pages allows, so only this "
            "page is read. Ask for larger pages or fewer items in the URL, then put this in force."
        )
    line.remark = "Each page is a request, and is charged."
    return line


def _total(page: Page) -> int | None:
    counts = [value for each in page.around if _TOTAL.match(each.squashed) for value in each.values]
    return max(readable([*counts, page.total_header], to_integer), default=None)


def _by_link(page: Page) -> DraftLine | None:
    if page.link:
        return _link_line(page, {"header": "Link"}, page.link)
    if any(column.keys == ("result", "_links", "next") for column in page.around):
        return None  # CKAN links to a next page from the last one too
    for column in page.around:
        link = next(iter(column.values), None)
        if isinstance(link, list):
            if href := next((each.get("href") for each in link if _is_next_relation(each)), None):
                return _link_line(page, {"next": f"{column.path}[?rel=='next'].href | [0]"}, str(href))
        elif _NEXT_LINK.search("".join(word for name in column.names for word in words(name))):
            if link is None:
                doubt = "this reply has no next page, so check that the path holds a URL when there is one."
                return DraftLine("paging", {"next": column.path}, doubt=doubt)
            if isinstance(link, str) and re.match(r"https?://|\.{0,2}/|.*\?|.*\.json$", link):
                return _link_line(page, {"next": path_of(column.keys)}, link)
    return None


def _is_next_relation(link: object) -> bool:
    return isinstance(link, dict) and link.get("rel") == "next"


def _link_line(page: Page, form: dict[str, str], link: str) -> DraftLine:
    try:
        target = urljoin(page.url, link)
        if (
            _origin(target) == _origin(page.url)
            and target != page.url
            and not _is_elsewhere(page.url, target)
        ):
            return DraftLine("paging", form)
    except ValueError:
        pass
    doubt = "the link does not seem to lead to another page of this URL, so only this one is read."
    return DraftLine("paging", form, doubt=doubt, in_force=False)


def _is_elsewhere(url: str, target: str) -> bool:
    """A page is picked by the path or by the query. A link that changes both is from a copied reply."""
    here, there = urlsplit(url), urlsplit(target)
    return bool(there.query) and here.path.rstrip("/") != there.path.rstrip("/")


def _origin(url: str) -> tuple[object, ...]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS.get(parts.scheme)


def _by_cursor(page: Page) -> DraftLine | None:
    cursors = [
        column
        for column in page.around
        if _CURSOR.search(column.squashed)
        and not re.search("prev|start|before", column.squashed)
        and not any(isinstance(value, bool | list | dict) or "?" in str(value) for value in column.values)
    ]
    cursors += [column for column in page.around if column.squashed == "nextpage" and _is_number(column)]
    if not cursors:
        return None
    column = max(cursors, key=lambda each: "next" in each.path.lower())
    named = re.sub(r"^next[_-]?(?=.)", "", column.name, flags=re.IGNORECASE)
    guess = {"next": "page" if _is_number(column) else "cursor", "endcursor": "after"}.get(column.squashed)
    parameter = guess or named[0].lower() + named[1:]
    if parameter not in page.query:
        parameter = next((name for name in page.variables if _CURSOR.search(name.lower())), parameter)
    doubt = "" if parameter in page.query else "the parameter's name is a guess; see the API's documentation."
    return _parameter_line(page, {"cursor": column.path, "parameter": parameter}, doubt)


def _is_number(column: ItemColumn) -> bool:
    return bool(readable(column.values, to_integer))


def _number_named(page: Page, pattern: re.Pattern[str]) -> tuple[str, int] | None:
    named = (each for each in page.around if pattern.fullmatch(each.squashed) and _is_number(each))
    return next(((each.name, to_integer(each.values[0])) for each in named), None)


def _by_number(page: Page, total: int | None) -> DraftLine | None:
    asked = next((name for name in page.query if _PAGE.fullmatch("".join(words(name)))), None)
    echoed, pages = _number_named(page, _PAGE), _number_named(page, _PAGES)
    if not (asked or echoed or pages) or any(name in page.query for name in _OFFSETS):
        return None
    name = asked or (echoed[0] if echoed and "current" not in echoed[0].lower() else "page")
    if (total is not None and total <= page.items) or (pages and pages[1] <= 1):
        doubt = "the feed numbers its pages, and has only one now. Put this in force if the list may grow."
        return DraftLine("paging", {"page": name}, doubt=doubt, in_force=False)
    if not asked and page.method == "POST" and _counts_from_zero(page.around):
        doubt = f"its pages count from 0, so only the first is read. Probe again with {name} set to 0."
        return DraftLine("paging", {"page": name}, doubt=doubt, in_force=False)
    return _parameter_line(page, {"page": name}, "" if asked else "the parameter's name is a guess.")


def _counts_from_zero(around: list[ItemColumn]) -> bool:
    named = (each for each in around if _PAGE.fullmatch(each.squashed) or each.squashed == "number")
    return any(readable(each.values, to_integer) == [0] for each in named)


def url_from_page_zero(paging: DraftLine, url: str, around: list[ItemColumn]) -> str | None:
    """`url` with its page set to 0, if the feed counts from there. Otherwise page 1 would be skipped."""
    assert isinstance(paging.value, dict)
    name, query = paging.value.get("page"), urlsplit(url).query
    if not name or "in" in paging.value or name in dict(parse_qsl(query)) or not _counts_from_zero(around):
        return None
    return f"{url.rstrip('?')}{'&' if query else '?'}{quote(name)}=0"


def _by_offset(page: Page, total: int | None) -> DraftLine | None:
    query, said = page.query, {column.squashed: column for column in page.around}
    if "exceededtransferlimit" in said and said["exceededtransferlimit"].values == [True]:
        return _parameter_line(page, {"offset": "resultOffset"}, "")
    sizes = readable([query.get(name) for name in _OFFSET_BY_SIZE], to_integer)
    has_more = any(said[name].values == [True] for name in ("hasmore", "hasnext") if name in said)
    is_full = page.items in (*sizes, _SOCRATA_PAGE) or has_more
    if (total <= page.items) if total is not None else not is_full:
        return None
    echoed = [column.name for column in page.around if _is_number(column)]
    if stated := next((name for name in _OFFSETS if name in query or name in echoed), None):
        return _parameter_line(page, {"offset": stated}, "")
    hints = [_OFFSET_BY_SIZE[name] for name in _OFFSET_BY_SIZE if name in query]
    hints += [_OFFSET_BY_TOTAL[name] for name in _OFFSET_BY_TOTAL if name in said]
    more = f"there are {total:,} items" if total else "the page is full, so there may be more items"
    doubt = f"{more}, but the parameter's name is a guess; see the API's documentation."
    line = _parameter_line(page, {"offset": next(iter(hints), "offset")}, doubt)
    line.in_force &= total is not None  # a `limit` that the user chose may be all that they want
    return line


def _parameter_line(page: Page, form: dict[str, str], doubt: str) -> DraftLine:
    name = form.get("parameter") or next(iter(form.values()))
    is_in_url = name in dict(parse_qsl(urlsplit(page.url).query, keep_blank_values=True))
    if name in page.variables:
        key = "parameter" if "parameter" in form else next(iter(form))
        return DraftLine("paging", {**form, key: f"variables.{name}", "in": "body"}, doubt=doubt)
    if page.method == "POST" and not is_in_url:
        doubt = "this API may want it elsewhere in the request; see its documentation."
        form = form if page.body is None else {**form, "in": "body"}
    return DraftLine("paging", form, doubt=doubt)
