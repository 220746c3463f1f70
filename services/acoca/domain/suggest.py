"""The nearest known name, for error messages."""

from collections.abc import Iterable
from difflib import get_close_matches

_MAX_LISTED = 12
_LONGEST_COMPARED = 100


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that points from the unknown `name` to what could have been meant."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if nearest := get_close_matches(name[:_LONGEST_COMPARED].casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    names = sorted(by_folded.values())
    if not names:
        return "None is defined."
    return f"Known: {', '.join(names[:_MAX_LISTED])}{', …' if len(names) > _MAX_LISTED else '.'}"
