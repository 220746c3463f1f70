"""Reply formats: a decoder class for each, from bytes to a JSON value, and the table of them."""

from acoca.resolver.formats.base import Format
from acoca.resolver.formats.json import JsonFormat

FORMATS: dict[str, Format] = {"json": JsonFormat()}
DEFAULT_FORMAT = "json"
