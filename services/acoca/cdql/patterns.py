"""Regular expressions from users, on RE2, whose time is linear in the text."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from acoca.domain.errors import BadRequest

_LONGEST_PATTERN = 1_024
_MAX_PATTERN_BYTES = 2**18
_MAX_PATTERNS_KEPT = 128


@lru_cache(maxsize=_MAX_PATTERNS_KEPT)
def searcher(pattern: str) -> Callable[[str], bool]:
    """Tells whether the pattern occurs anywhere in a text. Raises `BadRequest`."""
    import re2

    if len(pattern) > _LONGEST_PATTERN:
        raise BadRequest(f"A pattern has at most {_LONGEST_PATTERN} characters.")
    options = re2.Options()
    options.max_mem, options.log_errors, options.never_capture = _MAX_PATTERN_BYTES, False, True
    try:
        search = re2.compile(pattern.encode(), options).search
    except re2.error as error:
        cause = error.args[0].decode(errors="replace")[:100]
        raise BadRequest(f"{pattern[:100]!r} is not a pattern that RE2 takes ({cause}).") from None
    return lambda text: search(text.encode(errors="replace")) is not None
