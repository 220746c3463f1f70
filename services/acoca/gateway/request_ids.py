"""Request ids: one for each request, returned in a response header."""

from __future__ import annotations

import itertools
import os
import re

from starlette.types import Message, Send

from acoca.domain.request_id import HEADER

ID_HEADER = HEADER.encode()

_is_sane = re.compile(rb"[\w.:/+=@;-]{1,128}").fullmatch
# A random start keeps processes apart. Counting costs far less than drawing each id would.
_numbers = itertools.count(int.from_bytes(os.urandom(12)) | 1 << 95)


def request_id_for(offered: bytes | None) -> bytes:
    """ASCII that is safe in a header and in a log line."""
    return offered if offered and _is_sane(offered) else b"%x" % next(_numbers)


def tagging(send: Send, request_id: bytes) -> Send:
    async def tagged(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = [header for header in message.get("headers", ()) if header[0] != ID_HEADER]
            message = {**message, "headers": [*headers, (ID_HEADER, request_id)]}
        await send(message)

    return tagged
