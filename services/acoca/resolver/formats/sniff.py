"""Detection of a reply's format, for a draft. A configured provider is always read in its own `format`."""

from __future__ import annotations

import re
from contextlib import suppress

from acoca.config.formats import FormatName
from acoca.domain.errors import ProvidersFailed
from acoca.resolver.formats.charset import to_utf8
from acoca.resolver.formats.gtfs_realtime import parse_feed

_SAMPLE_BYTES = 4096
_CSV_TYPE = re.compile(r"csv|separated-values", re.IGNORECASE)


def sniff_format(body: bytes, content_type: str) -> FormatName:
    """The bytes count before the content type, which is often wrong. JSON if nothing else fits."""
    if body.startswith(b"\n"):  # the tag of a FeedMessage's header
        with suppress(ProvidersFailed):
            parse_feed(body)
            return "gtfs-rt"
    start = to_utf8(body[:_SAMPLE_BYTES], content_type).lstrip()
    if start.startswith(b"<"):
        return "xml"
    if start.startswith((b"{", b"[")):
        return "json"
    if "protobuf" in content_type.lower():
        return "gtfs-rt"
    is_table = len(start.splitlines()) > 1 and re.search(rb"[,;\t|]", start)
    return "csv" if is_table or _CSV_TYPE.search(content_type) else "json"
