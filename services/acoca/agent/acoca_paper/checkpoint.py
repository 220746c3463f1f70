"""The checkpoint format: what an agent has learnt, as one NumPy archive. Nothing in it is pickled."""

from __future__ import annotations

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acoca.checkpoint_file import read_checkpoint, require_format, write_checkpoint

FORMAT = 1


class Checkpoint(NamedTuple):
    arrays: list[NDArray[Any]]
    epsilon: float
    delta: float


def encode(checkpoint: Checkpoint) -> bytes:
    content = io.BytesIO()
    np.savez(content, *checkpoint.arrays, format=FORMAT, epsilon=checkpoint.epsilon, delta=checkpoint.delta)
    return content.getvalue()


def write(path: Path, checkpoint: Checkpoint) -> None:
    write_checkpoint(path, encode(checkpoint))


def load(path: Path, restore: Callable[[Checkpoint], None]) -> None:
    read_checkpoint(path, lambda content: restore(parse(path, content)))


def parse(path: Path, content: bytes) -> Checkpoint:
    with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
        require_format(path, int(archive["format"]), FORMAT)
        count = sum(name.startswith("arr_") for name in archive.files)
        arrays = [archive[f"arr_{index}"] for index in range(count)]
        epsilon, delta = float(archive["epsilon"]), float(archive["delta"])
    if not (0 <= epsilon <= 1 and 0 <= delta < 1):
        raise ValueError("its ε or δ is out of range")
    return Checkpoint(arrays, epsilon, delta)
