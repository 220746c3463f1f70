"""Credential detection: which parts of a request are secrets, for the probe and for all redaction."""

from __future__ import annotations

import re
from urllib.parse import unquote

# Names are matched in lower case, with their words joined by `_`.
_WORD_BOUNDARY = re.compile(r"[\W_]+|(?<=[a-z0-9])(?=[A-Z])")
_CREDENTIAL = re.compile(
    r"key|token|secret|pass_?(?:w|phrase|code)|pwd|auth(?!or(?!i[sz]))|credential|cookie|session|signature|"
    r"jwt|app_?id|app_?code|client_?id$|(?:^|_)(?:sig|pass)(?:_|$)|^(?:api_?code|access_?id)$"
)
_LOOKALIKE = re.compile(
    r"key_?word|keyboard|(?:^|_)(?:monkey|hockey|turkey)|"
    r"(?:^|_)(?:(?:order|group)_?key|(?:sort|(?:next)?page|paging|pagination|next|skip|continuation)"
    r"_?(?:key|token))"
)
_DESCRIBES_CREDENTIAL = re.compile(r"_(?:type|method|version|format)$")
_NAMES_RESOURCE = re.compile(r"(?:id|dataset|cursor)$|page|next|skip|continuation|sort")
# All lookaheads, so that the time is linear in a client's value.
_RANDOM = re.compile(r"(?=.*\d)(?=.*[A-Za-z])(?=.*[A-Za-z0-9]{24})[\w=%.-]*", re.ASCII)
_ENCODED_KEY = re.compile(
    r"(?i:(?:bearer|basic) \S+|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})|"
    r"(?=.*\d)(?=.*[A-Z])(?=.*[a-z])[\w+/-]{32,}={0,2}",
    re.ASCII,
)
_BARE_TOKEN = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[A-Za-z0-9]{20,}")
_SEGMENTS_BEFORE_CREDENTIAL = ("key", "apikey", "token")


def is_credential_name(name: str) -> bool:
    """Whether a parameter, header or JSON member of this name holds a credential."""
    words = _normalised(name)
    return bool(_CREDENTIAL.search(_LOOKALIKE.sub("_", words))) and not _DESCRIBES_CREDENTIAL.search(words)


def may_be_credential(name: str, value: str) -> bool:
    """As `is_credential_name`, or the value looks random under a name that does not explain it.

    That is a guess, fit for a draft that its user reads. Masking a reply by it could alter real data.
    """
    return is_credential_name(name) or bool(
        _RANDOM.fullmatch(value) and not _NAMES_RESOURCE.search(_normalised(name))
    )


def may_be_clients_credential(name: str, value: str) -> bool:
    """A wider guess, for where a wrong one costs little: a UUID, base64 or a bearer token counts too."""
    return may_be_credential(name, value) or bool(
        _ENCODED_KEY.fullmatch(value) and not _NAMES_RESOURCE.search(_normalised(name))
    )


def credential_segments(segments: list[str]) -> list[int]:
    """The indexes of the credentials among the segments of a URL's path. A `{placeholder}` is none."""
    return [
        index
        for index, (before, segment) in enumerate(zip(["", *segments], segments, strict=False))
        if _BARE_TOKEN.fullmatch(segment)
        or _RANDOM.fullmatch(segment)
        or (segment and "{" not in segment and before.lower() in _SEGMENTS_BEFORE_CREDENTIAL)
    ]


def _normalised(name: str) -> str:
    return _WORD_BOUNDARY.sub("_", unquote(name)).strip("_").lower()
