"""What a request may carry to an origin other than the provider's own. No I/O."""

from __future__ import annotations

from functools import lru_cache
from urllib.parse import SplitResult, unquote_plus, urlsplit

from msgspec import structs

from acoca.config import Provider
from acoca.config.access import ProviderTls
from acoca.domain.credentials import may_be_credential
from acoca.domain.errors import ProvidersFailed
from acoca.interfaces.http import HttpRequest, Route
from acoca.resolver.http.urls import encoded_url, origin_of
from acoca.resolver.redaction import secrets_in_body

# Any other header may be a secret, whatever its name.
_PUBLIC_HEADERS = {"accept", "accept-language", "content-type", "user-agent"}


def at_home(provider: Provider, request: HttpRequest) -> HttpRequest | None:
    """`request` with the provider's TLS, proxy and URL login, or None if it is for another origin."""
    home, there, url = _parts_of(provider.url), urlsplit(request.url), request.url
    if (there.scheme, there.netloc) != (home.scheme, home.netloc):
        if origin_of(home) != origin_of(there):
            return None
        url = there._replace(netloc=home.netloc).geturl()
    return structs.replace(request, url=url, route=Route(provider.tls, provider.proxy))


def without_credentials(provider: Provider, request: HttpRequest, what: str) -> HttpRequest:
    """`request`, fit for another origin. Raises `ProvidersFailed` unless `redirects_to` lists it."""
    there = urlsplit(request.url)
    if origin_of(there) not in {origin_of(_parts_of(each)) for each in provider.redirects_to}:
        raise ProvidersFailed(f"{what} leaves the provider's origin, for one that is not in `redirects_to`")
    if request.body and any(secrets_in_body(provider.body)):
        raise ProvidersFailed(f"{what} would take the credentials in `body` to another origin")
    # A redirect often repeats the query that it was sent.
    own = {
        pair for pair in map(_decoded, urlsplit(provider.url).query.split("&")) if may_be_credential(*pair)
    }
    query = "&".join(pair for pair in there.query.split("&") if _decoded(pair) not in own)
    return structs.replace(
        request,
        url=there._replace(query=query).geturl(),
        headers={name: value for name, value in request.headers.items() if name.lower() in _PUBLIC_HEADERS},
        route=Route(
            ProviderTls(ca=provider.tls.ca) if provider.tls and provider.tls.ca else None, provider.proxy
        ),
    )


@lru_cache(maxsize=1_024)
def _parts_of(configured_url: str) -> SplitResult:
    return urlsplit(encoded_url(configured_url))


def _decoded(pair: str) -> tuple[str, str]:
    name, _, value = pair.partition("=")
    return unquote_plus(name), unquote_plus(value)
