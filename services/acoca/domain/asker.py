"""Whether anyone still waits for the answer that is being worked out."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar

from acoca.domain.errors import BadRequest

ASKER_HAS_GONE: ContextVar[Callable[[], bool]] = ContextVar("asker_has_gone", default=lambda: False)


class AskerGone(BadRequest):
    """A long evaluation was given up. It is not billed, or hanging up would collect a penalty."""
