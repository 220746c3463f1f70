"""URL construction: templates filled with bound values, links, and query parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit

from acoca.config.validators import PLACEHOLDER
from acoca.domain.errors import ProvidersFailed

_URL_SYNTAX = "%/?:@!$&'()*+,;=[]"
_DEFAULT_PORTS = {"http": 80, "https": 443}


def escapes_path(template: str, values: Mapping[str, str]) -> bool:
    """Whether the values would lead to some other resource than an entity's, and so can name none.

    Encoding does not tame a path segment of `..`: servers decode `%2E%2E` and then climb.
    """
    _, *segments = re.split("[?#]", template)[0].split("://", 1)[-1].split("/")
    return any(
        PLACEHOLDER.search(segment) and _fill(segment, values) in ("", ".", "..") for segment in segments
    )


def filled_url(template: str, values: Mapping[str, str]) -> str:
    try:
        return _encoded(urlsplit(_fill(template.strip(), values)))
    except ValueError:
        raise ProvidersFailed("its `url` is not valid") from None


def _fill(template: str, values: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(lambda found: _escape(values.get(found[1], found[0])), template)


def follow(url: str, link: str, what: str) -> str:
    """Where `link` leads from `url`. The `Sender` decides whether it may go to another origin."""
    try:
        here, there = urlsplit(url), urlsplit(_encoded(urlsplit(urljoin(url, link.strip()))))
        netloc = here.netloc if origin_of(here) == origin_of(there) else there.netloc.rpartition("@")[2]
        return there._replace(netloc=netloc).geturl()
    except ValueError:
        raise ProvidersFailed(f"{what} is not a valid URL") from None


def encoded_url(url: str) -> str:
    try:
        return _encoded(urlsplit(url))
    except ValueError:
        raise ProvidersFailed("a URL in its configuration is not valid") from None


def parameter_of(url: str, name: str) -> str | None:
    pairs = (pair.partition("=") for pair in urlsplit(url).query.split("&"))
    return next((unquote(value) for key, _, value in pairs if unquote(key) == name), None)


def with_parameter(url: str, name: str, value: str) -> str:
    """The other parameters keep their exact spelling."""
    parts = urlsplit(url)
    others = [pair for pair in parts.query.split("&") if pair and unquote(pair.partition("=")[0]) != name]
    return parts._replace(query="&".join([*others, f"{quote(name, safe='$[]')}={_escape(value)}"])).geturl()


def _escape(value: str) -> str:
    return quote(value, safe="", errors="surrogatepass")


def _encoded(parts: SplitResult) -> str:
    user, at, host = parts.netloc.rpartition("@")
    if not host.isascii():
        name, colon, port = host.partition(":")
        host = name.encode("idna").decode() + colon + port
    path, query = (quote(part, _URL_SYNTAX, errors="surrogateescape") for part in (parts.path, parts.query))
    return SplitResult(parts.scheme, user + at + host, path or "/", query, "").geturl()


def origin_of(parts: SplitResult) -> tuple[str, str | None, int | None]:
    return parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS.get(parts.scheme)
