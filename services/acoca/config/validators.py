"""Validators for URLs, headers, JMESPath and the like. No message quotes a URL, header value or key."""

import re
from collections.abc import Iterator
from typing import Annotated, Any
from urllib.parse import SplitResult, urlsplit
from zoneinfo import ZoneInfo, available_timezones

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions
from pydantic import AfterValidator

from acoca.config.sentinel_url import SENTINEL_SCHEMES, SentinelUrl
from acoca.domain.suggest import suggest

PLACEHOLDER = re.compile(r"(?<!\$)\{([A-Za-z_]\w*)\}")
MAX_KEY_CHARACTERS = 1024

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_HEADER_NAME = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")
_FRAMING_HEADERS = {"content-length", "transfer-encoding"}
_HOST = re.compile(r"[\w.:%-]+")


def _split(url: str) -> SplitResult:
    if _CONTROL.search(url) or "\t" in url:
        raise ValueError("has a line break or another control character in it; write the URL on one line")
    try:
        parts = urlsplit(url)
        _ = parts.port
    except ValueError:
        raise ValueError("has no valid host and port; percent-encode any / ? # [ ] in a password") from None
    return parts


def _http_url(written: str) -> str:
    url = written.strip()
    origin = re.match(r"(?:[^/?#]*//)?[^/?#]*", url)
    if origin and PLACEHOLDER.search(origin[0]):
        raise ValueError("a query may not choose the scheme, host or port; move the {placeholder} after them")
    parts = _split(url)
    if parts.scheme not in ("http", "https"):
        raise ValueError("must begin with http:// or https://")
    if not _HOST.fullmatch(parts.hostname or ""):
        raise ValueError("has no valid host; write a URL such as https://feeds.example/path")
    if PLACEHOLDER.search(parts.fragment):
        raise ValueError("has a {placeholder} after '#', which is never sent; write %23 for a literal '#'")
    return url


def _redis_url(written: str) -> str:
    url = written.strip()
    if url.startswith(SENTINEL_SCHEMES):
        _split(SentinelUrl.parse(url).server_url)
        return url
    if not url.startswith(("redis://", "rediss://", "unix://")):
        raise ValueError(
            "must begin with redis://, rediss://, unix://, redis+sentinel:// or rediss+sentinel://; "
            "leave it out for the embedded cache"
        )
    parts = _split(url)
    if not (parts.path if parts.scheme == "unix" else parts.hostname):
        raise ValueError("names no server; write redis://HOST:PORT/DATABASE or unix:///PATH")
    if parts.scheme != "unix" and not re.fullmatch(r"/?[0-9]*/?", parts.path):
        raise ValueError("has a path that is no database number; write redis://HOST:PORT/0")
    return url


def _mongo_url(written: str) -> str:
    url = written.strip()
    scheme, _, rest = url.partition("://")
    if scheme not in ("mongodb", "mongodb+srv"):
        raise ValueError("must begin with mongodb:// or mongodb+srv://; leave it out for SQLite")
    authority, _, database = rest.partition("?")[0].partition("/")
    login, _, hosts = authority.rpartition("@")
    if "@" in login + database or login.count(":") > 1 or re.search(r"%(?![0-9A-Fa-f]{2})", login):
        raise ValueError("has a user name or password that is not percent-encoded; encode any @ : / ? %")
    if not all(_split(f"//{host}").hostname for host in hosts.split(",")):
        raise ValueError("names no server; write mongodb://HOST:PORT/DATABASE")
    if not re.fullmatch(r"[\w-]{0,63}", database, re.ASCII):
        raise ValueError("has a path that is no database name; use up to 63 letters, digits, '_' and '-'")
    return url


def _key(key: str) -> str:
    if not key:
        raise ValueError("must not be empty")
    if not re.fullmatch(r"[!-~]+", key) or len(key) > MAX_KEY_CHARACTERS:
        raise ValueError(
            f"must fit in an HTTP header: up to {MAX_KEY_CHARACTERS} ASCII letters, digits and punctuation, "
            "with no space or line break"
        )
    return key


def _header_name(name: str) -> str:
    if not _HEADER_NAME.fullmatch(name):
        raise ValueError("is not a header name; use letters, digits and '-', then a colon and a space")
    if name.lower() in _FRAMING_HEADERS:
        raise ValueError("is set from the body; remove it")
    return name


def _header_value(value: str) -> str:
    value = value.strip(" \t\r\n")
    if _CONTROL.search(value):
        raise ValueError("has a line break or another control character in it; write it on one line")
    return value


def _jmespath(expression: str) -> str:
    try:
        calls = list(_calls(jmespath.compile(expression).parsed))
    except (JMESPathError, RecursionError, ValueError) as error:
        where = f" at character {error.lex_position + 1}" if hasattr(error, "lex_position") else ""
        raise ValueError(
            f"is not valid JMESPath{where}; write a path such as data.items[0].name, with double quotes "
            "round a name that has other than ASCII letters, digits and '_': 'data.\"free-spaces\"'"
        ) from None
    # The library finds these two faults only when it evaluates.
    known: dict[str, Any] = vars(Functions)["FUNCTION_TABLE"]
    for name, given in calls:
        if name not in known:
            raise ValueError(f"JMESPath has no function {name}(). {suggest(name, known)}")
        signature = known[name]["signature"]
        if given < len(signature) or (given > len(signature) and not signature[-1].get("variadic")):
            raise ValueError(f"{name}() takes {len(signature)} argument(s), not {given}")
    return expression


def _calls(node: Any) -> Iterator[tuple[str, int]]:
    if isinstance(node, dict):
        if node["type"] == "function_expression":
            yield node["value"], len(node["children"])
        for child in node["children"]:
            yield from _calls(child)


def _timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = suggest(name, available_timezones())
        if advice.startswith("Known"):
            advice = "Write a name such as Europe/Berlin or UTC."
        raise ValueError(f"{name!r} is not a time zone. {advice}") from None
    return name


HttpUrl = Annotated[str, AfterValidator(_http_url)]
RedisUrl = Annotated[str, AfterValidator(_redis_url)]
MongoUrl = Annotated[str, AfterValidator(_mongo_url)]
Key = Annotated[str, AfterValidator(_key)]
HeaderName = Annotated[str, AfterValidator(_header_name)]
HeaderValue = Annotated[str, AfterValidator(_header_value)]
JmesPath = Annotated[str, AfterValidator(_jmespath)]
Timezone = Annotated[str, AfterValidator(_timezone)]
