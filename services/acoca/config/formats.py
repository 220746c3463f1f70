"""The settings that say how a reply is decoded, and how its times and points are written."""

from __future__ import annotations

import codecs
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field

from acoca.config.fields import Section
from acoca.config.revision import RevisionFields
from acoca.domain.projection import projection_for
from acoca.domain.times import check_time_format

FormatName = Literal["json", "xml", "csv", "gtfs-rt"]

KEY = "_key"
"""In a path, the key of an item of a `keyed` object."""
PARENT = "_parent"
"""In a path, the item that `unnest` took a row from."""

NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")


def _encoding(name: str) -> str:
    try:
        if codecs.lookup(name).name not in NOT_CHARSETS:
            b"text".decode(name, "replace")
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError("is not a known encoding; write one such as utf-8, windows-1250 or shift_jis")


def _delimiter(text: str) -> str:
    if len(text) != 1 or text in '"\r\n':
        raise ValueError('must be one character other than a quote, such as ";", or "\\t" for a tab')
    return text


def _crs(name: str) -> str:
    projection_for(name)
    return name


Crs = Annotated[str, AfterValidator(_crs)]
Encoding = Annotated[str, AfterValidator(_encoding)]
TimeFormat = Annotated[str, AfterValidator(check_time_format)]


class CsvOptions(Section):
    """The layout of a CSV reply. What is not set is detected."""

    delimiter: Annotated[str, AfterValidator(_delimiter)] | None = None
    skip_lines: Annotated[int, Field(ge=0, le=10_000)] | None = None
    header: tuple[str, ...] = ()

    revision_fields: ClassVar = RevisionFields(hashed_if_set=("delimiter", "skip_lines", "header"))
