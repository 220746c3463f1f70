"""A provider's mapping, compiled: the paths and readers that turn a document's items into rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from acoca.config import Attribute, Provider
from acoca.domain.decimals import to_number_with
from acoca.domain.scalars import to_number
from acoca.resolver.attribute_reader import Reader, reader_for, without_day_counts
from acoca.resolver.decimal_marks import NumberParser, column_parser, sample_marks, to_degrees
from acoca.resolver.items import ItemFinder
from acoca.resolver.mapping_warnings import MappingWarnings
from acoca.resolver.paths import Path, column, compile_path, member, sole_name
from acoca.resolver.redaction import Redactor
from acoca.resolver.xml_paths import text_of

MappedField = tuple[str, Callable[[Any], Any], Reader]
"""An attribute's name, how to find its raw value in an item, and how to read that."""

_WORK_PER_TURN = 2_000  # a unit of work is about a microsecond
_CONVERSION_WORK = {"time": 5, "point": 3}
_TOTALS = frozenset(("total", "totals", "grand total", "sum", "summe", "gesamt", "totaal", "totale"))


class Mapper:
    """One revision of a provider's mapping, compiled."""

    def __init__(self, provider: Provider) -> None:
        self.entity = provider.entity
        self.zone = ZoneInfo(provider.timezone) if provider.timezone else None
        self._is_xml = provider.format == "xml"
        self.is_csv = provider.format == "csv"
        self.is_keyed = provider.keyed
        self.items = ItemFinder(provider)
        self.has_items = bool(provider.items or provider.keyed or provider.unnest)
        self.id = self.in_item(provider.id) if provider.id else None
        self.observed_at = self.in_item(provider.observed_at) if provider.observed_at else None
        self.document_observed_at = self._path(provider.observed_at) if provider.observed_at else None
        self.published_at = self._path(provider.published_at) if provider.published_at else None
        self.time_formats = {
            "observed_at": _time_format(provider, provider.observed_at),
            "published_at": _time_format(provider, provider.published_at),
        }
        self.column_attributes: list[str] = []  # those that name one column of a CSV
        self.fields: list[MappedField] = []
        self._undecided: dict[str, Attribute] = {}  # CSV columns whose decimal mark each reply must show
        work = 3 + sum(path.work + 3 for path in (self.id, self.observed_at) if path)
        for name, attribute in provider.attributes.items():
            path = self._path(attribute.path, name, is_scalar=attribute.type not in (None, "point"))
            if self.is_csv and (not attribute.path or sole_name(attribute.path)):
                self.column_attributes.append(name)
            path = self.items.within_item(path, attribute.path)
            if attribute.type == "time" and not attribute.format:
                attribute = attribute.model_copy(update={"format": provider.time_format})
            if self.is_csv and not provider.decimal and attribute.type in ("number", "integer"):
                self._undecided[name] = attribute
            read = reader_for(attribute, self.zone, _number_parser(provider, attribute))
            if self.is_csv and attribute.type == "time" and not attribute.format:
                read = without_day_counts(read)
            self.fields.append((name, path.find, read))
            work += path.work + _CONVERSION_WORK.get(attribute.type or "", 1)
            work += 10 if attribute.format or attribute.crs else 0
        self.attributes = tuple(provider.attributes)
        self.redactor = Redactor(provider) or None
        self.rows_per_turn = max(1, _WORK_PER_TURN // work)

    async def fields_for(self, document: Any, items: list[Any]) -> list[MappedField]:
        """The fields, with the decimal marks that these items show."""
        if not self._undecided or not items:
            return self.fields
        fields, elsewhere = [], sample_marks(document)
        for name, find, read in self.fields:
            if attribute := self._undecided.get(name):
                marks = elsewhere if attribute.type == "number" else set()
                number = await column_parser(items, Path(find, 1).find_or_none, marks)
                read = reader_for(attribute, self.zone, number)
            fields.append((name, find, read))
        return fields

    def warn_of_totals(self, entity: str, warnings: MappingWarnings) -> None:
        if self.is_csv and entity.casefold().rstrip(":") in _TOTALS:
            warnings.note("id", "looks like a row of totals; if so, filter it out in `items`", entity)

    def in_item(self, expression: str) -> Path:
        return self.items.within_item(self._path(expression), expression)

    def _path(self, expression: str | None, name: str = "", is_scalar: bool = True) -> Path:
        """With no expression, the member called `name`. As a scalar, an XML element is its text."""
        if self.is_csv and (heading := sole_name(expression) if expression else name):
            return column(heading)
        path = compile_path(expression, self._is_xml) if expression else member(name)
        if self._is_xml and is_scalar:
            return Path(lambda value: text_of(path.find(value)), path.work + 1)
        return path


def _time_format(provider: Provider, path: str | None) -> str | None:
    """That of an attribute with the same path, or else the provider's."""
    formats = (each.format for name, each in provider.attributes.items() if (each.path or name) == path)
    return next(filter(None, formats), provider.time_format)


def _number_parser(provider: Provider, attribute: Attribute) -> NumberParser:
    if attribute.type == "point" and not attribute.crs:
        return to_degrees if provider.decimal or provider.format != "json" else to_number
    return partial(to_number_with, mark=provider.decimal) if provider.decimal else to_number
