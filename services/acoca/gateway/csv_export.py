"""Tables as CSV (RFC 4180) that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

Cell = str | int | Decimal | None

# The apostrophe is among them so that two different names never come out the same.
_NEEDING_A_MARK = frozenset("=+-@'\t\r\n\N{MINUS SIGN}")
_UNSEEN_CATEGORIES = ("Zs", "Zl", "Zp", "Cc", "Cf")
_QUALITY = re.compile(r";\s*q\s*=\s*([01](?:\.[0-9]*)?)")


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    """Text is always quoted, and numbers never are."""
    text = io.StringIO()
    csv.writer(text).writerow(header)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(
        [_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue().encode()


def prefers_csv(accept: str) -> bool:
    """Whether an Accept header names CSV, and ranks it above JSON."""
    quality = {}
    for choice in accept.lower().split(","):
        written = _QUALITY.search(choice)
        quality[choice.partition(";")[0].strip()] = float(written[1]) if written else 1.0
    return quality.get("text/csv", 0) > quality.get("application/json", 0)


def _inert(text: str) -> str:
    """Spreadsheets skip leading blanks, and read full-width signs as the plain ones."""
    for character in unicodedata.normalize("NFKC", text):
        if character in _NEEDING_A_MARK:
            return f"'{text}"
        if unicodedata.category(character) not in _UNSEEN_CATEGORIES:
            break
    return text
