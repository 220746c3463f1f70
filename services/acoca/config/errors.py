"""Configuration errors, each with its line and key."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from pydantic import ValidationError
from pydantic_core import InitErrorDetails

from acoca.domain.errors import ConfigError

KeyPath = tuple[str | int, ...]
FieldError = tuple[KeyPath, str]
"""A validation error: the key, relative to the model that is validated, and the cause and remedy."""

_LONGEST_KEY_SHOWN = 60


@dataclass(frozen=True, slots=True)
class ConfigIssue:
    """One error in a document."""

    line: int
    path: KeyPath
    message: str

    def describe(self, name: str) -> str:
        """One line, in the form that editors can jump to."""
        return f"{name}:{self.line}: {key_text(self.path)}{': ' if self.path else ''}{self.message}"


class DocumentError(ConfigError):
    """An invalid document. Its text is the first error; `faults` has a line for each."""

    def __init__(self, name: str, faults: Iterable[ConfigIssue]) -> None:
        ordered = sorted(dict.fromkeys(faults), key=lambda fault: fault.line)
        self.faults = [fault.describe(name) for fault in ordered]
        super().__init__(self.faults[0], line=ordered[0].line)


def raise_errors(field_errors: Iterable[FieldError]) -> None:
    """In a pydantic validator: fail with each error at its own key, if there are any."""
    errors = [
        InitErrorDetails(type="value_error", loc=path, input=None, ctx={"error": ValueError(message)})
        for path, message in field_errors
    ]
    if errors:
        raise ValidationError.from_exception_data("configuration", errors, hide_input=True)


def key_text(path: KeyPath) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{_shown(part)}" for part in path)
    return "".join(parts).removeprefix(".")


def _shown(key: str) -> str:
    visible = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in key[:_LONGEST_KEY_SHOWN])
    return (visible or '""') + ("…" if len(key) > _LONGEST_KEY_SHOWN else "")
