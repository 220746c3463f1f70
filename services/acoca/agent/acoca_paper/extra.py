"""Whether an agent can run with what is installed. Asking imports nothing heavy."""

from acoca.tensorflow_support import missing_tensorflow

LEARNING_AGENTS = ("actor-critic", "ddpg")


def missing_extra(agent: str) -> str | None:
    """One line that says what to install, or None if nothing is missing."""
    return missing_tensorflow(f"the agent '{agent}'") if agent in LEARNING_AGENTS else None
