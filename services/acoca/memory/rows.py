"""Rules that every kind of cache memory shares."""

CHANGES_KEPT = 10_000
"""A follower that falls further behind is told that it missed some."""
CHANGES_A_CALL = 1_000
