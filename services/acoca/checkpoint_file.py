"""Checkpoint files: replaced in one step, and set aside when damaged."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from acoca.domain.errors import ConfigError

log = logging.getLogger(__name__)


def write_checkpoint(path: Path, content: bytes) -> None:
    """A failure is logged, and leaves the earlier checkpoint in place."""
    temporary = path.with_name(f"{path.name}.draft")
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with open(temporary, "wb", opener=partial(os.open, mode=0o600)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        log.warning("the checkpoint %s could not be written: %s", path, error.strerror)


def read_checkpoint(path: Path, restore: Callable[[bytes], None]) -> None:
    """Give any checkpoint to `restore`. If that raises anything but `ConfigError`, set the file aside."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return
    except OSError as error:
        raise ConfigError(f"the checkpoint {path} cannot be read: {error.strerror}") from None
    try:
        restore(content)
    except ConfigError:
        raise
    except Exception as error:  # Decoders raise a dozen kinds for damage.
        _set_aside(path, error)


def require_format(path: Path, version: int, newest: int) -> None:
    if version > newest:
        raise ConfigError(
            f"the checkpoint {path} has format {version}, and this acoca reads up to {newest};"
            " upgrade acoca, or move the file away to learn afresh"
        )


def _set_aside(path: Path, cause: Exception) -> None:
    aside = path.with_name(f"{path.name}.damaged")
    try:
        path.replace(aside)
    except OSError as error:
        raise ConfigError(
            f"the checkpoint {path} is damaged, and cannot be moved: {error.strerror}"
        ) from None
    log.warning(
        "the checkpoint %s is damaged (%s); it is now %s, and learning starts afresh", path, cause, aside
    )
