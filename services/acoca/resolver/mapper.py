"""A provider's mapping, compiled: the paths and readers that turn a document's items into rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo

from acoca.config import Provider
from acoca.resolver.attribute_reader import reader_for
from acoca.resolver.paths import Path, compile_path, member
from acoca.resolver.redaction import Redactor

_WORK_PER_TURN = 2_000  # a unit of work is about a microsecond
_CONVERSION_WORK = {"time": 5, "point": 3}


class Mapper:
    """One revision of a provider's mapping, compiled."""

    def __init__(self, provider: Provider) -> None:
        self.entity = provider.entity
        self.zone = ZoneInfo(provider.timezone) if provider.timezone else None
        self.items = _optional_path(provider.items)
        self.id = _optional_path(provider.id)
        self.observed_at = _optional_path(provider.observed_at)
        self.published_at = _optional_path(provider.published_at)
        self.fields: list[tuple[str, Callable[[Any], Any], Callable[[Any], Any]]] = []
        work = 3 + sum(path.work + 3 for path in (self.id, self.observed_at) if path)
        for name, attribute in provider.attributes.items():
            path = _optional_path(attribute.path) or member(name)
            self.fields.append((name, path.find, reader_for(attribute, self.zone)))
            work += path.work + _CONVERSION_WORK.get(attribute.type or "", 1)
        self.attributes = tuple(provider.attributes)
        self.redactor = Redactor(provider) or None
        self.rows_per_turn = max(1, _WORK_PER_TURN // work)


def _optional_path(expression: str | None) -> Path | None:
    return None if expression is None else compile_path(expression)
