"""Where a request holds its cursor, offset or page number: in the query string or in the JSON body."""

from __future__ import annotations

import json
from typing import Any

from acoca.config import Paging
from acoca.domain.errors import ProvidersFailed
from acoca.domain.scalars import to_integer, to_text
from acoca.resolver.http.urls import parameter_of, with_parameter
from acoca.resolver.paging.base import FetchedPage, PageRequest


class QueryPosition:
    """A query parameter. It is set on the URL that answered, so a redirect is paid for once."""

    def __init__(self, name: str) -> None:
        self._name = name

    def get(self, page: FetchedPage) -> Any:
        return parameter_of(page.url, self._name)

    def moved(self, page: FetchedPage, value: Any) -> PageRequest:
        """Raises `ValueError` for a value that is neither text nor a number."""
        return PageRequest(with_parameter(page.url, self._name, to_text(value)), page.request.body)


class BodyPosition:
    """A member of the body, with dots for nesting. In GraphQL, a plain name is that of a variable."""

    def __init__(self, name: str) -> None:
        self._name = name

    def get(self, page: FetchedPage) -> Any:
        _, holder, key = self._locate(page)
        return holder.get(key)

    def moved(self, page: FetchedPage, value: Any) -> PageRequest:
        body, holder, key = self._locate(page)
        holder[key] = str(value) if isinstance(holder.get(key), str) and isinstance(value, int) else value
        return PageRequest(page.request.url, json.dumps(body, separators=(",", ":")).encode())

    def _locate(self, page: FetchedPage) -> tuple[Any, dict[str, Any], str]:
        body = holder = json.loads(page.request.body or b"{}")
        *parents, key = [self._name] if self._name in body else self._name.split(".")
        if not parents and key not in body and f"${key}" in str(body.get("query")):
            parents = ["variables"]
        for parent in parents:
            if holder.get(parent) is None:
                holder[parent] = {}
            if not isinstance(holder := holder[parent], dict):
                raise ProvidersFailed("`paging` names a member of something in `body` that is no object")
        return body, holder, key


def position_for(paging: Paging) -> QueryPosition | BodyPosition:
    assert paging.sent_as
    return (BodyPosition if paging.sent_in == "body" else QueryPosition)(paging.sent_as)


def number_or(value: Any, default: int) -> int:
    try:
        return to_integer(value)
    except ValueError:
        return default
