"""The translation between a proxy's URLs and its API's. No I/O."""

from __future__ import annotations

import re
from urllib.parse import unquote_plus, urljoin, urlsplit

from acoca.domain.header_lines import PROXY_PATH, PROXY_URL
from acoca.http_cache import Headers
from acoca.resolver.http.urls import encoded_url, origin_of

_LINK_TARGET = re.compile(r'"(?:[^"\\]|\\.)*"|<([^<>]*)>')


class ApiAddress:
    """A proxy's `url`. Its own query parameters are added to each request, and taken out of each link."""

    def __init__(self, url: str) -> None:
        self._base = base = urlsplit(encoded_url(url.strip()))
        self._path = base.path.rstrip("/")
        self._origin = f"{base.scheme}://{base.netloc.rpartition('@')[2]}"
        self._own_names = {_name_in(pair) for pair in base.query.split("&") if pair}

    def url_of(self, target: str) -> str:
        path, _, query = target.partition("?")
        query = "&".join(filter(None, (query, self._base.query)))
        return self._base._replace(path=self._path + path or "/", query=query).geturl()

    def rewritten(self, headers: Headers, target: str) -> list[tuple[str, str]]:
        """The headers of the reply to `target`, with what points at the API pointing at the proxy."""
        here = self._origin + self._path + target

        def in_link(found: re.Match[str]) -> str:
            return found[0] if found[1] is None else f"<{self._reference(found[1], here)}>"

        def value_of(name: str, value: str) -> str:
            if name in ("location", "content-location"):
                return self._reference(value, here)
            return _LINK_TARGET.sub(in_link, value) if name == "link" else value

        return [(name, value_of(name, value)) for name, value in headers]

    def _reference(self, written: str, here: str) -> str:
        try:
            given, absolute = urlsplit(written), urljoin(here, written)
            there = urlsplit(absolute)
            if origin_of(there) != origin_of(self._base):
                return written
        except ValueError:
            return written
        if not f"{there.path}/".startswith(f"{self._path}/"):
            return absolute  # left relative, it would name something on the proxy's host
        query = "&".join(pair for pair in there.query.split("&") if _name_in(pair) not in self._own_names)
        if not given.netloc and not written.startswith(("/", ".")) and query == there.query:
            return written
        below = there._replace(scheme="", netloc="", path="", query=query).geturl()
        path = there.path.removeprefix(self._path)
        # At the root, a path that is empty or begins with // would mean something else.
        is_plain_path = not given.netloc and path[:1] == "/" and path[:2] != "//"
        return (PROXY_PATH if is_plain_path else PROXY_URL) + path + below


def _name_in(pair: str) -> str:
    return unquote_plus(pair.partition("=")[0])
