"""Charset detection: a text reply's bytes as UTF-8, despite missing or wrong labels."""

from __future__ import annotations

import codecs
import json
import re
from contextlib import suppress

from acoca.config.formats import NOT_CHARSETS

_CHARSET = re.compile(r"charset\s*=\s*[\"']?([\w.:-]{1,40})", re.IGNORECASE | re.ASCII)
_SERVER_DEFAULTS = ("ascii", "iso8859-1", "cp1252")
_HTML = re.compile(rb"\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype\s+html|html)[\s>]", re.IGNORECASE)
_CHARSET_GUESSED = "charset", "not UTF-8 and no other is declared, so text is read as Windows-1252"
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def read_text(
    body: bytes, content_type: str, encoding: str | None = None
) -> tuple[bytes, tuple[tuple[str, str], ...]]:
    """The body as UTF-8, and a warning if that took a guess. `encoding` overrides all that the reply says."""
    if encoding is None:
        guessed = is_charset_guessed(body, content_type)
        return to_utf8(body, content_type), (_CHARSET_GUESSED,) if guessed else ()
    try:
        return body.decode(encoding).removeprefix("\ufeff").encode(), ()
    except UnicodeError:
        text = body.decode(encoding, "replace").removeprefix("\ufeff")
        return text.encode(errors="replace"), (("encoding", "does not fit some bytes, which are replaced"),)


def is_html(utf8: bytes) -> bool:
    return _HTML.match(utf8[:1000]) is not None


def to_utf8(body: bytes, content_type: str) -> bytes:
    """A byte order mark decides first, then the declared charset."""
    detected = json.detect_encoding(body)
    if detected not in ("utf-8", "utf-8-sig"):
        return body.decode(detected, "replace").encode()
    charset = _declared_charset(content_type) if detected == "utf-8" else None
    body = body.removeprefix(codecs.BOM_UTF8)
    if charset is not None:
        with suppress(LookupError, ValueError):
            return body.decode(charset, "replace").encode()
    try:
        if not body.isascii():
            body.decode()
    except UnicodeDecodeError:
        return body.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return body


def is_charset_guessed(body: bytes, content_type: str) -> bool:
    """Whether some bytes are read as Windows-1252 only for want of a charset that fits them."""
    if body.isascii() or json.detect_encoding(body) not in ("utf-8", "utf-8-sig"):
        return False
    if not _label(content_type).startswith(("utf-", "ascii")):
        return False
    try:
        body.decode()
    except UnicodeDecodeError:
        return True
    return False


def _declared_charset(content_type: str) -> str | None:
    """None where UTF-8, with stray bytes read as Windows-1252, does as well or better.

    Servers label UTF-8 as Latin-1 by default, while true Latin-1 is hardly ever valid UTF-8.
    """
    name = _label(content_type)
    return None if name.startswith("utf-") or name in _SERVER_DEFAULTS else name


def _label(content_type: str) -> str:
    """The codec that the type names, or else UTF-8."""
    match = _CHARSET.search(content_type)
    try:
        name = codecs.lookup(match[1]).name if match else "utf-8"
    except LookupError:
        return "utf-8"
    return "utf-8" if name in NOT_CHARSETS else name
