"""The proxy model: a REST API that is served as it is, through the cache."""

from __future__ import annotations

from collections.abc import Container, Iterator
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from acoca.config.access import Auth, ProviderTls, ProxyUrl, access_errors
from acoca.config.attributes import Attribute
from acoca.config.errors import FieldError, raise_errors
from acoca.config.fields import CallRate, Money, MoneyRate, Name, PositiveDuration, Section
from acoca.config.provider import Provider
from acoca.config.revision import RevisionFields, revision_of
from acoca.config.validators import PLACEHOLDER, HeaderName, HeaderValue, HttpUrl
from acoca.domain.context import Source

REPLY = "reply"
"""The one attribute of a proxy's snapshots."""

PRIVATE = "private:"
"""Begins the variant of a source whose request has a client's own credentials."""

ProxyName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$", max_length=100)]

_SHARED_WITH_PROVIDERS = (
    *("url", "cost_micros", "timeout_s", "headers", "auth", "tls", "proxy"),
    *("rate_limit", "budget", "pace"),
)


def upstream_name(name: str, providers: Container[str]) -> str:
    """The name under which a proxy is cached, limited and billed. It never shares a provider's."""
    return f"proxy:{name}" if name in providers else name


def is_private(source: Source) -> bool:
    """For a proxy's source. The credentials are not kept, so it cannot be refreshed ahead."""
    return source.bound[1].startswith(PRIVATE)


def _path(written: str) -> str:
    if not written.startswith("/") or "?" in written:
        raise ValueError("must be a path below the proxy's url, such as /graphql")
    return written


class ProxyParameter(Section):
    """How one query parameter counts in the cache key."""

    round: Annotated[int, Field(ge=0, le=12)] | None = None
    ignore: bool = False

    revision_fields: ClassVar = RevisionFields(hashed=("round", "ignore"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ignore and self.round is not None:
            raise_errors(
                [(("round",), "has no effect on a parameter that is ignored; remove one of the two")]
            )
        return self


class Proxy(Section):
    """One API behind the proxy. Without `max_age`, its own headers say how long a reply is fresh."""

    url: HttpUrl = Field(repr=False, description="the API's base URL, such as https://api.example/v2")
    max_age_s: PositiveDuration | None = Field(None, alias="max_age")
    parameters: dict[Name, ProxyParameter] = Field(default_factory=dict)
    reads: tuple[Annotated[str, AfterValidator(_path)], ...] = ()
    cost_micros: Money = Field(0, alias="cost")
    timeout_s: PositiveDuration = Field(30.0, alias="timeout")
    headers: dict[HeaderName, HeaderValue] = Field(default_factory=dict, repr=False)
    auth: Auth | None = None
    tls: ProviderTls | None = None
    proxy: ProxyUrl | None = Field(None, repr=False)
    rate_limit: CallRate | None = None
    budget: MoneyRate | None = None
    pace: bool = False

    revision_fields: ClassVar = RevisionFields(
        hashed=("url", "max_age_s", "parameters", "reads", "headers", "auth", "tls"),
        ignored=("cost_micros", "timeout_s", "proxy", "rate_limit", "budget", "pace"),
    )

    def as_provider(self, name: str) -> ProxyProvider:
        shared: dict[str, Any] = {field: getattr(self, field) for field in _SHARED_WITH_PROVIDERS}
        reply = Attribute.model_validate({"lifetime": self.max_age_s or "auto"})
        return ProxyProvider.model_construct(type=name, attributes={REPLY: reply}, settings=self, **shared)

    @model_validator(mode="after")
    def _check(self) -> Self:
        raise_errors([*access_errors(self.url, self.headers, self.auth), *self._errors()])
        return self

    def _errors(self) -> Iterator[FieldError]:
        if PLACEHOLDER.search(self.url) or urlsplit(self.url).fragment:
            yield ("url",), "is the base of every request, so it has no {placeholder} or #fragment; remove it"
        yield from self.as_provider("").pace_errors()


class ProxyProvider(Provider):
    """A proxy, as the services see it: a provider whose sources are requests, and that no query can name.

    `type` is the proxy's name, as in its URL.
    """

    settings: Proxy

    @cached_property
    def placeholders(self) -> tuple[str, ...]:
        """A source is a path and query, and a digest of whatever else selects the reply, if anything does."""
        return "request", "variant"

    @cached_property
    def revision(self) -> str:
        return revision_of(self.settings)
