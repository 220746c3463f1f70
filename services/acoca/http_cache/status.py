"""This cache's member of Cache-Status (RFC 9211). It goes after those of any caches nearer the API."""

from __future__ import annotations

from math import floor
from typing import Literal

ForwardReason = Literal["bypass", "method", "uri-miss", "vary-miss", "miss", "request", "stale"]


def hit_status(ttl_s: float) -> str:
    """For a reply served with no call. `ttl_s` is its lifetime less its age."""
    return f"acoca; hit; ttl={_ttl(ttl_s)}"


def forward_status(
    reason: ForwardReason,
    *,
    status: int | None = None,
    ttl_s: float | None = None,
    stored: bool = False,
    collapsed: bool = False,
) -> str:
    """For a request sent to the API, which answered `status`; `collapsed` if it shared another's call."""
    parts = ["acoca", f"fwd={reason}"]
    if status is not None:
        parts.append(f"fwd-status={status}")
    if ttl_s is not None:
        parts.append(f"ttl={_ttl(ttl_s)}")
    if stored:
        parts.append("stored")
    if collapsed:
        parts.append("collapsed")
    return "; ".join(parts)


def _ttl(ttl_s: float) -> int:
    """Whole seconds, negative from the moment that the reply is stale."""
    return floor(ttl_s) if ttl_s else -1
