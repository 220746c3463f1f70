"""What is wrong now. Each check is a pure function from the platform's state to problems."""

from acoca.advice.problems import budgets, outages, providers, quotas, slas
from acoca.advice.problems.state import Alert, PlatformState

MAX_PROBLEMS = 200

_CHECKS = (outages.find, providers.find, quotas.find, budgets.find, slas.find)
"""Causes come before their effects."""


def problems_in(state: PlatformState) -> list[Alert]:
    """The critical ones first."""
    found = [problem for check in _CHECKS for problem in check(state)]
    return sorted(found, key=lambda problem: problem.severity != "critical")[:MAX_PROBLEMS]
