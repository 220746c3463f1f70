"""What the HTTP server tells of a request, in its ASGI scope, beyond what the standard provides."""

from __future__ import annotations

from starlette.types import Scope

from acoca.domain.asker import ASKER_HAS_GONE

RECEIVED_AT = "acoca.received_at"
"""By `time.monotonic`, when its last byte arrived. Absent if it was pipelined behind another."""

HAS_GONE = "acoca.has_gone"
"""A function that tells whether the connection is closed."""


def watch_asker(scope: Scope) -> None:
    """From here on, this task's long evaluations stop if the connection closes."""
    if has_gone := scope.get(HAS_GONE):
        ASKER_HAS_GONE.set(has_gone)
