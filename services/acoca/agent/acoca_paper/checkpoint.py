"""The checkpoint format: what an agent has learnt, as one NumPy archive. Nothing in it is pickled."""

from __future__ import annotations

import io
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acoca.domain.errors import ConfigError

log = logging.getLogger(__name__)

FORMAT = 1


class Checkpoint(NamedTuple):
    arrays: list[NDArray[Any]]
    epsilon: float
    delta: float


def write(path: Path, checkpoint: Checkpoint) -> None:
    """Replace the file in one step. A failure is logged, and leaves the earlier checkpoint in place."""
    temporary = path.with_name(f"{path.name}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            np.savez(
                file, *checkpoint.arrays, format=FORMAT, epsilon=checkpoint.epsilon, delta=checkpoint.delta
            )
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        log.warning("the checkpoint %s could not be written: %s", path, error.strerror)


def load(path: Path, restore: Callable[[Checkpoint], None]) -> None:
    """Give any checkpoint to `restore`. If it is damaged, or `restore` raises, set it aside."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return
    except OSError as error:
        raise ConfigError(f"the checkpoint {path} cannot be read: {error.strerror}") from None
    try:
        restore(_parse(path, content))
    except ConfigError:
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds for damage
        _set_aside(path, error)


def _parse(path: Path, content: bytes) -> Checkpoint:
    with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
        if (version := int(archive["format"])) > FORMAT:
            raise ConfigError(
                f"the checkpoint {path} has format {version}, and this acoca reads up to {FORMAT};"
                " upgrade acoca, or move the file away to learn afresh"
            )
        count = sum(name.startswith("arr_") for name in archive.files)
        arrays = [archive[f"arr_{index}"] for index in range(count)]
        epsilon, delta = float(archive["epsilon"]), float(archive["delta"])
    if not (0 <= epsilon <= 1 and 0 <= delta < 1):
        raise ValueError("its ε or δ is out of range")
    return Checkpoint(arrays, epsilon, delta)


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
