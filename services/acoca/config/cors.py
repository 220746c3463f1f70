"""The origins whose web pages may call the gateway."""

from __future__ import annotations

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from acoca.config.fields import Section

ANY_ORIGIN = "*"

_ORIGIN = re.compile(r"([a-z][a-z0-9+.-]*)://([a-z0-9_.-]+|\[[0-9a-f:.]+\])(?::([1-9][0-9]{0,4}))?/?")
_DEFAULT_PORTS = {"http": "80", "https": "443"}


def _as_browsers_send(written: str) -> str:
    if written == ANY_ORIGIN:
        return written
    if not (parts := _ORIGIN.fullmatch(written.lower())):
        raise ValueError(
            "must be '*', or a scheme and an ASCII host with no path or wildcard, such as https://board.example"
        )
    scheme, host, port = parts.groups()
    return f"{scheme}://{host}" + ("" if port in (None, _DEFAULT_PORTS.get(scheme)) else f":{port}")


class CorsSettings(Section):
    origins: tuple[Annotated[str, AfterValidator(_as_browsers_send)], ...] = Field(
        (), description="a list of origins, such as [https://board.example]"
    )
