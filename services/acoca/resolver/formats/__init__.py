"""Reply formats: a decoder class for each, from bytes to a JSON value, and the table of them."""

from acoca.config import Provider
from acoca.resolver.formats.base import Format
from acoca.resolver.formats.csv import CsvFormat
from acoca.resolver.formats.gtfs_realtime import GtfsRealtimeFormat
from acoca.resolver.formats.json import JsonFormat
from acoca.resolver.formats.xml import XmlFormat

FORMATS: dict[str, Format] = {
    "json": JsonFormat(),
    "xml": XmlFormat(),
    "csv": CsvFormat(),
    "gtfs-rt": GtfsRealtimeFormat(),
}
"""Each format, with no options."""


def format_for(provider: Provider) -> Format:
    """The provider's format, with its options."""
    return FORMATS[provider.format].configured(provider)
