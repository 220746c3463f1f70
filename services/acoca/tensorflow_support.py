"""Checks for TensorFlow, the optional `learn` extra, and loads it. Importing this loads nothing heavy."""

from __future__ import annotations

import contextlib
import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from acoca.domain.errors import ConfigError
from acoca.installation import how_to_add
from acoca.policies import AGENTS, ALLOCATORS

if TYPE_CHECKING:
    from acoca.config import Cache


def missing_tensorflow(user: str) -> str | None:
    """One line that says what `user`, such as "the agent 'ddpg'", lacks. None if nothing is missing."""
    if find_spec("tensorflow") and find_spec("keras"):
        return None
    return f"{user} needs TensorFlow, which is not installed; {how_to_add('learn')}"


def missing_extra(cache: Cache) -> str | None:
    """One line that says what to install for the configured policies. None if nothing is missing."""
    if AGENTS[cache.agent].needs_tensorflow:
        return missing_tensorflow(f"the agent '{cache.agent}'")
    user = allocator_needing_tensorflow(cache)
    return missing_tensorflow(user) if user else None


def allocator_needing_tensorflow(cache: Cache) -> str | None:
    """The allocator in force as messages name it, if it needs TensorFlow."""
    needed = cache.divided and ALLOCATORS[cache.allocator].needs_tensorflow
    return f"the allocator '{cache.allocator}'" if needed else None


def load_tensorflow(user: str) -> None:
    """Import TensorFlow and Keras, quiet and on one core, or raise `ConfigError`.

    It takes seconds, so keep it off the event loop.
    """
    if lack := missing_tensorflow(user):
        raise ConfigError(lack)
    os.environ["KERAS_BACKEND"] = "tensorflow"
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")  # it prints a notice, and may reorder sums
    try:
        config = import_module("tensorflow").config
        import_module("keras")
    except ImportError as error:
        cause = str(error).strip().partition("\n")[0]
        raise ConfigError(f"{user} cannot load TensorFlow ({cause}); {how_to_add('learn')}") from None
    with contextlib.suppress(RuntimeError):  # whoever started TensorFlow in this process has chosen already
        config.set_visible_devices([], "GPU")
        config.threading.set_intra_op_parallelism_threads(1)
        config.threading.set_inter_op_parallelism_threads(1)
