"""Cache-Control, in replies and in requests (RFC 9111, section 5.2)."""

from __future__ import annotations

from dataclasses import dataclass

from acoca.http_cache.headers import MAX_SECONDS, Headers, field_value, members, seconds


def directives(headers: Headers) -> dict[str, str]:
    """Each directive's argument, unquoted, or "". Of a repeated directive, the first counts.

    A repeated `private` or `no-cache` restricts all that any of them does.
    """
    found: dict[str, str] = {}
    for member in members(field_value(headers, "cache-control")):
        name, _, argument = member.partition("=")
        if argument.startswith('"') and argument.endswith('"'):
            argument = argument[1:-1]
        name = name.strip().lower()
        if name in ("private", "no-cache") and name in found:
            found[name] = argument and found[name] and f"{found[name]}, {argument}"
        found.setdefault(name, argument)
    return found


@dataclass(frozen=True, slots=True)
class RequestDirectives:
    """What a client asks of the cache."""

    no_cache: bool = False
    no_store: bool = False
    only_if_cached: bool = False
    max_age_s: int | None = None
    min_fresh_s: int = 0
    max_stale_s: int = 0


NO_DIRECTIVES = RequestDirectives()


def request_directives(request: Headers) -> RequestDirectives:
    """A request's directives. `Pragma` is not read: RFC 9111 deprecates it."""
    asked = directives(request)
    if not asked:
        return NO_DIRECTIVES
    max_stale = asked.get("max-stale")
    return RequestDirectives(
        no_cache="no-cache" in asked,
        no_store="no-store" in asked,
        only_if_cached="only-if-cached" in asked,
        max_age_s=seconds(asked.get("max-age")),
        min_fresh_s=seconds(asked.get("min-fresh")) or 0,
        max_stale_s=MAX_SECONDS if max_stale == "" else seconds(max_stale) or 0,
    )
