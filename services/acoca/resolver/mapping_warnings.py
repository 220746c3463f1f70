"""Mapping warnings: the problems of a reply that could still be used."""

from __future__ import annotations

from collections import Counter

MAX_WARNINGS = 10
_SHOWN_ID_CHARS = 40


class MappingWarnings:
    """The warnings of one retrieval.

    Counts by field and cause. Causes are fixed phrases, so the configuration bounds its size.
    """

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._first_entity: dict[tuple[str, str], str | None] = {}

    def note(self, field: str, cause: str, entity: str | None = None) -> None:
        self._counts[field, cause] += 1
        self._first_entity.setdefault((field, cause), entity)

    def summary(self) -> tuple[str, ...]:
        lines = [self._line(*warning) for warning in self._counts]
        if len(lines) > MAX_WARNINGS:
            lines[MAX_WARNINGS - 1 :] = [f"and {len(lines) - MAX_WARNINGS + 1} more kinds of warning"]
        return tuple(lines)

    def _line(self, field: str, cause: str) -> str:
        count, entity = self._counts[field, cause], self._first_entity[field, cause]
        if entity is None:
            where = f" ({count} times)" if count > 1 else ""
        else:
            more = f" and {count - 1} more" if count > 1 else ""
            where = f" (entity {entity[:_SHOWN_ID_CHARS]!r}{more})"
        return f"`{field}`: {cause}{where}"
