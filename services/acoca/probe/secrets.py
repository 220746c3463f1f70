"""Replacement of a request's credentials by environment variables, so that no draft shows one."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from urllib.parse import quote, unquote, unquote_plus

from acoca.domain.credentials import credential_segments, may_be_credential
from acoca.probe.entry import Template
from acoca.probe.quoting import unexpanded, words

HIDDEN = "***"

_SHORTEST_SOUGHT_CHARS = 4  # shorter text is found everywhere by chance
_PUBLIC_HEADERS = {"accept", "accept-language", "accept-encoding", "content-type", "user-agent", "prefer"}
_PUBLIC_HEADERS |= {"fiware-service", "fiware-servicepath", "ngsild-tenant", "link", "cache-control"}
_SCHEME = re.compile(r"(?:Bearer|Basic|Token|ApiKey) +(?=\S)", re.IGNORECASE)
_URL = re.compile(r"([^/]*//)(?:([^/?#]*)@)?([^/?#]*)([^?#]*)(\?[^#]*)?")
_PARAMETER = re.compile(r"(?:^|(?<=[?&]))([^=&?\s\"]+)=([^&]+)")
_JSON_MEMBER = re.compile(r'"([^"\\]+)"\s*:\s*"((?:[^"\\]|\\.)+)"')


class Secrets:
    """Gathers the secrets of the URL, headers and body that it is shown."""

    def __init__(self, prefix: str, known: Iterable[str] = ()) -> None:
        self.environment: dict[str, str] = {}
        self.sources: dict[str, str] = {}
        """What each variable stands for, in words."""
        self._prefix = prefix
        self._spellings: set[str] = set()
        for secret in known:
            self._remember(secret)

    def url(self, url: str) -> Template:
        match = _URL.match(url)
        assert match, "the URL was validated"
        scheme, login, host, path, query = match.groups("")
        if login:
            self._remember(login.partition(":")[2])
            login = self._variable("login", login, "the URL's user:password") + "@"
        segments = path.split("/")
        for index in credential_segments(segments):
            segments[index] = self._variable("key", segments[index], f"part {index} of the URL's path")
        return Template(scheme + login + host + "/".join(segments) + self._within(query, _PARAMETER, "URL"))

    def headers(self, headers: Mapping[str, str]) -> dict[str, str]:
        """A header is a secret unless it is known not to be."""
        written: dict[str, str] = {}
        for name, value in headers.items():
            if name.lower() in _PUBLIC_HEADERS or name.lower().endswith("-version") or not value:
                written[name] = value
                continue
            scheme = match[0] if (match := _SCHEME.match(value)) else ""
            source = f"the {name} header" + (f", after {scheme.strip()}" if scheme else "")
            label = "token" if scheme else re.sub("^[xX]-", "", name)
            written[name] = Template(scheme + self._variable(label, value[len(scheme) :], source))
            for cookie in value.split(";") if name.lower() == "cookie" else ():
                self._remember(cookie.partition("=")[2])
        return written

    def body(self, body: str) -> Template:
        is_json = body.lstrip().startswith(("{", "["))
        return Template(self._within(body, _JSON_MEMBER if is_json else _PARAMETER, "body"))

    def appear_in(self, text: str) -> bool:
        return any(spelling in text for spelling in self._spellings)

    def hide(self, text: str) -> str:
        for spelling in sorted(self._spellings, key=len, reverse=True):
            text = text.replace(spelling, HIDDEN)
        return text

    def _within(self, text: str, pairs: re.Pattern[str], place: str) -> str:
        written, done = "", 0
        for pair in pairs.finditer(text):
            name, value = unquote(pair[1]), pair[2]
            if may_be_credential(name, value):
                written += unexpanded(text[done : pair.start(2)])
                written += self._variable(name, value, f"`{name}` in the {place}")
                done = pair.end(2)
        return written + unexpanded(text[done:])

    def _variable(self, label: str, secret: str, source: str) -> str:
        name = "_".join((*words(self._prefix), *words(label))).upper()
        name = name if name[:1].isalpha() else f"FEED_{name}"
        while self.environment.setdefault(name, secret) != secret:
            name += "_2"
        self.sources.setdefault(name, source)
        self._remember(secret)
        return f"${{{name}}}"

    def _remember(self, secret: str) -> None:
        plain = {secret, unquote(secret), unquote_plus(secret)}
        encoded = {quote(each, safe="", errors="replace") for each in plain}
        escaped = {json.dumps(each, ensure_ascii=False)[1:-1] for each in plain}
        self._spellings |= {each for each in plain | encoded | escaped if len(each) >= _SHORTEST_SOUGHT_CHARS}
