"""The translation of a client's request into a source, and into the request to forward. No I/O."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256
from urllib.parse import quote, unquote_plus, urlsplit

from acoca import http_cache
from acoca.config.proxy import PRIVATE, ProxyProvider
from acoca.config.rounding import rounded
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.domain.credentials import credential_segments, is_credential_name, may_be_clients_credential
from acoca.domain.graphql import may_write
from acoca.domain.header_lines import headers_in, lines_of
from acoca.gateway.proxy.paths import require_below_base
from acoca.interfaces.proxy import ProxyRequest

KEY_HEADER = b"acoca-key"

_MAX_URL_CHARS = 1_024
_MAX_KEPT_CHARS = 2 * 2**20
_ENTRY_OVERHEAD_CHARS = 256
_PRINTABLE = "".join(map(chr, range(0x21, 0x7F)))
_FOR_THE_PROXY = (KEY_HEADER.decode(), "host", "content-length", "expect", "accept-encoding")
# With these a client could choose the API's host or path, or what links in a shared reply point at.
_REROUTING = (
    *("forwarded", "x-host", "x-original-host", "x-original-url", "x-original-uri", "x-rewrite-url"),
    *("x-http-host-override", "x-forwarded-host", "x-forwarded-server", "x-forwarded-port"),
    *("x-forwarded-proto", "x-forwarded-scheme", "x-forwarded-ssl", "x-forwarded-prefix", "x-forwarded-uri"),
)
_is_random_by_design = re.compile(
    r"trace|span|b3|baggage|newrelic|correlation|request|digest|md5|^if-"
).search
_says_who_asks = re.compile(
    r"(?:^|[-_])(?:user|account|tenant|org|organi[sz]ation|customer|workspace|project|team|company|merchant|"
    r"login|email|role|identity|behalf|impersonate|sudo)(?:s|id|name)?(?:[-_]|$)"
).search
# Named like a credential or a user, but clients add them by themselves, and some anew for each request.
_says_nothing_of_who = re.compile(r"user-agent$|^sec-fetch-|^postman-token$|idempotency-key$").search
_NAME_IN_VALUE = re.compile(r"""(?<![\w-])([\w-]{1,64})\\?["']? ?[=:]""")
_NAME_IN_BODY = re.compile(rb'"([\w-]{1,64})"\s*:|(?:^|&)([\w-]{1,64})=')
_METHOD_OVERRIDES = frozenset({"x-http-method-override", "x-http-method", "x-method-override"})
_FOR_THE_API_TO_JUDGE = frozenset({"if-match", "if-unmodified-since"})


@dataclass(frozen=True, slots=True)
class _Target:
    """A path and query. `url` names it in the cache, and holds no credential; `identity` holds them all."""

    as_sent: str
    for_reads: str
    url: str
    identity: bytes
    has_credential: bool
    is_listed: bool
    overrides_method: bool
    source: Source
    secret: bytes


@dataclass(frozen=True, slots=True)
class _Fields:
    """A request's headers. `credentials` are the lines that say who the client is."""

    lines: bytes
    credentials: bytes
    overrides_method: bool
    is_for_the_api_to_judge: bool


class Translator:
    """Translates the requests to one revision of a proxy. It remembers the parts that hold no credential."""

    def __init__(self, name: str, provider: ProxyProvider) -> None:
        self.name = name
        self.provider = provider
        base = urlsplit(provider.url)
        self._own_parameters = {
            unquote_plus(pair.partition("=")[0]) for pair in base.query.split("&") if pair
        }
        own = [*provider.headers, *([provider.auth.header] if provider.auth else [])]
        own += ["authorization"] if base.username is not None else []
        self._dropped = {*_FOR_THE_PROXY, *_REROUTING, *(name.lower() for name in own)}
        self._unread = {name.encode() for name in self._dropped}
        self._targets: BoundedMap[tuple[bytes, bytes], _Target] = BoundedMap(_MAX_KEPT_CHARS)
        self._fields: BoundedMap[tuple[tuple[bytes, bytes], ...], _Fields] = BoundedMap(_MAX_KEPT_CHARS)

    def translate(
        self, method: str, path: bytes, query: bytes, headers: Iterable[tuple[bytes, bytes]], body: bytes
    ) -> tuple[ProxyRequest, bool]:
        """The request to forward, and whether it is a write. Raises `BadRequest`."""
        target = self._targets.get((path, query)) or self._target(path, query)
        sent = tuple([header for header in headers if header[0] not in self._unread])
        fields = self._fields.get(sent) or self._fields_of(sent)
        is_listed_post = target.is_listed and method == "POST"
        is_write = method not in http_cache.SAFE_METHODS and not is_listed_post
        is_write = is_write or fields.overrides_method or target.overrides_method
        if target.is_listed and not is_write:
            is_write = _may_write(target, fields, body)
        is_read = is_listed_post or (method in ("GET", "HEAD") and not body)
        if is_write or not is_read or fields.is_for_the_api_to_judge:
            return ProxyRequest(
                target.source, method, target.as_sent, fields.lines, body, False, b""
            ), is_write
        source, secret = target.source, target.secret
        if is_listed_post or fields.credentials:
            content_type = http_cache.field_value(headers_in(fields.lines), "content-type")
            posted = f"POST {content_type}".encode() if is_listed_post else b""
            is_private = target.has_credential or bool(fields.credentials) or _has_credential(body)
            source, secret = self._keyed(
                target.url, is_private, target.identity, fields.credentials, posted, body
            )
        return ProxyRequest(source, method, target.for_reads, fields.lines, body, True, secret), False

    def url_of(self, path: bytes, query: bytes) -> str:
        """The name of a URL in the cache, which all its variants share. Raises `BadRequest`."""
        return self._target(path, query).url

    def _keyed(self, url: str, is_private: bool, *parts: bytes) -> tuple[Source, bytes]:
        """The source for these parts of a request, and a secret that the source does not give away."""
        digest = sha256(self.provider.revision.encode() + b"".join(sha256(part).digest() for part in parts))
        secret = digest.digest()
        is_plain = not is_private and parts == (url.encode(),)
        variant = "" if is_plain else (PRIVATE if is_private else "") + sha256(secret).hexdigest()[:32]
        return Source(self.name, self.provider.revision, (url, variant)), secret

    def _target(self, raw_path: bytes, raw_query: bytes) -> _Target:
        path, query = quote(raw_path, _PRINTABLE), quote(raw_query, _PRINTABLE)
        require_below_base(path)
        pairs = [pair for pair in query.split("&") if _decoded(pair)[0] not in self._own_parameters]
        for_reads = [self._rounded(pair) for pair in pairs]
        counted = [pair for pair in for_reads if not self._is_ignored(pair)]
        public = [pair for pair in counted if not is_credential_name(_decoded(pair)[0])]
        url, identity = _shown(path, public), _joined(path, counted).encode()
        has_credential = len(public) < len(counted)
        target = _Target(
            _joined(path, pairs),
            _joined(path, for_reads),
            url,
            identity,
            has_credential,
            path in self.provider.settings.reads,
            any(_decoded(pair)[0] == "_method" for pair in pairs),
            *self._keyed(url, has_credential, identity),
        )
        if not has_credential:
            self._targets.put((raw_path, raw_query), target, _ENTRY_OVERHEAD_CHARS + len(path) + len(query))
        return target

    def _rounded(self, pair: str) -> str:
        name, value = _decoded(pair)
        settings = self.provider.settings.parameters.get(name)
        if settings is None or settings.round is None or (near := rounded(value, settings.round)) == value:
            return pair
        return f"{pair.partition('=')[0]}={quote(near, safe=',')}"

    def _is_ignored(self, pair: str) -> bool:
        """A credential never is, or one client would be served another's reply."""
        name = _decoded(pair)[0]
        settings = self.provider.settings.parameters.get(name)
        return bool(settings and settings.ignore) and not is_credential_name(name)

    def _fields_of(self, sent: tuple[tuple[bytes, bytes], ...]) -> _Fields:
        decoded = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in sent]
        # Some servers read an underscore in a name as a hyphen.
        headers = [
            each for each in http_cache.end_to_end(decoded) if each[0].replace("_", "-") not in self._dropped
        ]
        names = {name.replace("_", "-") for name, _ in headers}
        credentials = sorted((each for each in headers if _is_credential(*each)), key=lambda each: each[0])
        fields = _Fields(
            lines_of(headers),
            lines_of(credentials),
            not names.isdisjoint(_METHOD_OVERRIDES),
            not names.isdisjoint(_FOR_THE_API_TO_JUDGE) or http_cache.has_other_range(headers),
        )
        if not any(_is_credential(*each) for each in decoded):
            size = sum(len(name) + len(value) for name, value in sent)
            self._fields.put(sent, fields, _ENTRY_OVERHEAD_CHARS + size)
        return fields


def _is_credential(name: str, value: str) -> bool:
    """A header's value may show it too. A wrong guess only keeps a reply from being shared."""
    if _says_nothing_of_who(name):
        return False
    if _says_who_asks(name):
        return True
    return is_credential_name(name) if _is_random_by_design(name) else may_be_clients_credential(name, value)


def _has_credential(body: bytes) -> bool:
    """Whether a JSON member, or a field of a form, has a credential's name."""
    names = {member or field for member, field in _NAME_IN_BODY.findall(body)}
    return any(is_credential_name(name.decode()) for name in names)


def _may_write(target: _Target, fields: _Fields, body: bytes) -> bool:
    headers = dict(headers_in(fields.lines))
    query = target.as_sent.partition("?")[2]
    return "content-encoding" in headers or may_write(query, headers.get("content-type", ""), body)


def _decoded(pair: str) -> tuple[str, str]:
    name, _, value = pair.partition("=")
    return unquote_plus(name), unquote_plus(value)


def _joined(path: str, pairs: list[str]) -> str:
    query = "&".join(pairs)
    return f"{path}?{query}" if query else path


def _shown(path: str, pairs: list[str]) -> str:
    """The URL with a digest for each part that looks like a credential, and for all that is too long."""
    segments = path.split("/")
    hidden = credential_segments(segments)
    segments = [
        _digest(each) if index in hidden or _names_credential(each) else each
        for index, each in enumerate(segments)
    ]
    url = _joined("/".join(segments), [_shown_pair(pair) for pair in pairs])
    return url if len(url) <= _MAX_URL_CHARS else url[: _MAX_URL_CHARS - 32] + _digest(url)


def _shown_pair(pair: str) -> str:
    name, value = _decoded(pair)
    if may_be_clients_credential("", name) or _names_credential(pair):
        return _digest(pair)
    inner_names = set(_NAME_IN_VALUE.findall(value))  # of JSON, GraphQL or a URL
    if may_be_clients_credential(name, value) or any(map(is_credential_name, inner_names)):
        return f"{pair.partition('=')[0]}={_digest(value)}"
    return pair


def _names_credential(text: str) -> bool:
    """As in `page=2;token=abc`, or `orders;jsessionid=abc`."""
    return any(is_credential_name(part.partition("=")[0]) for part in text.split(";")[1:])


def _digest(text: str) -> str:
    return "~" + sha256(text.encode()).hexdigest()[:16]
