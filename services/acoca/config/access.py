"""Access to a provider: its `auth`, `tls`, `proxy` and `redirects_to`. No message quotes a value."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from acoca.config.errors import FieldError, raise_errors
from acoca.config.fields import Json, Name, PositiveDuration, Section
from acoca.config.revision import RevisionFields
from acoca.config.validators import PLACEHOLDER, HeaderName, HeaderValue, HttpUrl, JmesPath

_GRANT_FIELDS = ("client_id", "client_secret", "scope", "username", "password", "refresh_token")


def is_pem(value: str) -> bool:
    """Whether a value under `tls` is the PEM text itself, and not the path of a file."""
    return "-----BEGIN " in value


def _fixed_url(url: str) -> str:
    if PLACEHOLDER.search(url):
        raise ValueError("is the same for every query, so it cannot have a {placeholder}")
    return url


def _without_path(url: str) -> str:
    parts = urlsplit(url)
    if parts.path not in ("", "/") or parts.query or parts.fragment:
        raise ValueError("must end after the host and port, as in https://host.example:8443")
    return url


def _without_login(url: str) -> str:
    if urlsplit(url).username is not None:
        raise ValueError("cannot have a user or password; remove them")
    return url


_LoginUrl = Annotated[HttpUrl, AfterValidator(_fixed_url), AfterValidator(_without_login)]
ProxyUrl = Annotated[HttpUrl, AfterValidator(_without_path)]
Origin = Annotated[ProxyUrl, AfterValidator(_without_login)]


class OAuth2(Section):
    """An OAuth2 client (RFC 6749). The keys that are set select the grant."""

    token_url: _LoginUrl = Field(repr=False, description="the URL of the token endpoint")
    client_id: Name
    client_secret: Name | None = Field(None, repr=False)
    scope: Name | None = None
    username: Name | None = None
    password: Name | None = Field(None, repr=False)
    refresh_token: Name | None = Field(None, repr=False)
    client_auth: Literal["basic", "body"] | None = None
    extra: dict[Name, str] = Field(default_factory=dict, repr=False)
    headers: dict[HeaderName, HeaderValue] = Field(default_factory=dict, repr=False)

    revision_fields: ClassVar = RevisionFields(
        hashed=("token_url", *_GRANT_FIELDS, "client_auth", "extra", "headers")
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        raise_errors(self._errors())
        return self

    def _errors(self) -> Iterator[FieldError]:
        if (self.username is None) != (self.password is None):
            absent = "password" if self.username else "username"
            yield (absent,), "is required, since the password grant needs a username and a password"
        elif self.username and self.refresh_token:
            yield ("refresh_token",), "selects another grant than username does; remove one of the two"
        elif not (self.client_secret or self.username or self.refresh_token):
            yield ("client_secret",), "is required, unless there is a username or a refresh_token; add it"
        for name in _GRANT_FIELDS:
            if name in self.extra:
                yield ("extra", name), "has a key of its own; move it out of extra"


class Login(Section):
    """A POST whose reply holds a token."""

    url: _LoginUrl = Field(repr=False)
    body: Json = Field(None, repr=False)
    headers: dict[HeaderName, HeaderValue] = Field(default_factory=dict, repr=False)
    token: JmesPath = Field(description="the path to the token in the reply, such as data.token")
    header: HeaderName = "Authorization"
    scheme: HeaderValue | None = None
    lifetime_s: PositiveDuration | None = Field(None, alias="lifetime")

    revision_fields: ClassVar = RevisionFields(
        hashed=("url", "body", "headers", "token", "header", "scheme", "lifetime_s")
    )


class Basic(Section):
    """HTTP Basic authentication (RFC 7617). Some APIs take a key as the user, with no password."""

    user: str = Field(repr=False)
    password: str = Field("", repr=False)

    revision_fields: ClassVar = RevisionFields(hashed=("user", "password"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if ":" in self.user:
            raise_errors([(("user",), "cannot have a colon; put what follows it under password")])
        return self


class Auth(Section):
    """How a provider is logged in to. Exactly one key is set."""

    oauth2: OAuth2 | None = None
    login: Login | None = None
    basic: Basic | None = None

    revision_fields: ClassVar = RevisionFields(hashed_if_set=("oauth2", "login", "basic"))

    @property
    def header(self) -> str:
        """The request header that carries the credential."""
        return self.login.header if self.login else "Authorization"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("must have exactly one of oauth2, login and basic")
        return self


class ProviderTls(Section):
    """A private authority and a client certificate. Each is the path of a PEM file, or the PEM text."""

    ca: Name | None = Field(None, repr=False)
    cert: Name | None = Field(None, repr=False)
    key: Name | None = Field(None, repr=False)
    password: Name | None = Field(None, repr=False)

    revision_fields: ClassVar = RevisionFields(hashed=("ca", "cert", "key", "password"))

    @property
    def files(self) -> dict[str, str]:
        """The values that are paths, by key."""
        values = {"ca": self.ca, "cert": self.cert, "key": self.key}
        return {key: value for key, value in values.items() if value and not is_pem(value)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.cert and (self.key or self.password):
            raise_errors([(("cert",), "is required with a key; add the client certificate")])
        return self


def access_errors(url: str, headers: Mapping[str, str], auth: Auth | None) -> Iterator[FieldError]:
    """The conflicts between a provider's `auth` and its other keys."""
    if auth is None:
        return
    for name in headers:
        if name.lower() == auth.header.lower():
            yield ("headers", name), "is set by auth; remove one of the two"
    if auth.header.lower() == "authorization" and urlsplit(url).username is not None:
        yield ("auth",), "the url has a user and password too; remove one of the two"
