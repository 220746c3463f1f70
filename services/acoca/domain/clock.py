"""The clock type. It is injected everywhere, so that the same services run on virtual time.

A `Clock` tells the time; waiting goes through the running event loop.
"""

from collections.abc import Callable

Clock = Callable[[], float]
"""Seconds since the Unix epoch."""
