"""The check that a request's path stays below a proxy's URL, however the API's server decodes it."""

from __future__ import annotations

import re
import unicodedata
from urllib.parse import unquote_to_bytes

from acoca.domain.errors import BadRequest

_MAX_DECODINGS = 4
_OVERLONG_OR_NUL = re.compile(rb"[\x00\xc0\xc1]|\xe0[\x80-\x9f]|\xf0[\x80-\x8f]")
_WIDE_ESCAPE = re.compile(r"%u([0-9a-f]{4})", re.IGNORECASE)
# Servers end a segment at any of these, or drop what follows, and some ignore blanks and further dots.
_CLIMBS = re.compile(r"[/\\][\x00-\x20]*\.[\x00-\x20]*\.[\x00-\x20.]*(?:[/\\;?#]|$)")


def require_below_base(path: str) -> None:
    """`path` is as the client wrote it. An encoded slash is allowed, since APIs use it within names."""
    for _ in range(_MAX_DECODINGS):
        raw = unquote_to_bytes(path)
        text = _WIDE_ESCAPE.sub(lambda found: chr(int(found[1], 16)), raw.decode(errors="replace"))
        decoded = unicodedata.normalize("NFKC", text.encode(errors="replace").decode())
        if _OVERLONG_OR_NUL.search(raw) or _CLIMBS.search(decoded):
            break
        if decoded == path:
            return
        path = decoded
    raise BadRequest("The path could lead out of the API's base URL: it has '..' or NUL, plain or encoded.")
