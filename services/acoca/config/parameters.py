"""A provider's `parameters`: the settings of each `{name}` in its URL, headers and body."""

from __future__ import annotations

import re
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from acoca.config.errors import raise_errors
from acoca.config.fields import Name, Section
from acoca.config.revision import RevisionFields
from acoca.domain.quantities import parse_duration_s

MAX_BATCH = 1_000
EPOCH_FORMATS = {"epoch": 1, "epoch_ms": 1_000}
"""The units in a second, for each `format` that is a number."""

_MAX_OFFSET_S = 20 * 365 * 86_400
_NOW = re.compile(r"now(?:\(\))?(?: *([+-]) *(.+))?")


def _parse_offset_s(written: object) -> float:
    match = _NOW.fullmatch(written.strip()) if isinstance(written, str) else None
    if match is None:
        raise ValueError("must be now, or now and a duration, as in now - 1h or now + 2d")
    offset_s = parse_duration_s(match[2]) if match[2] else 0.0
    if offset_s > _MAX_OFFSET_S:
        raise ValueError("must be within 20 years of now")
    return -offset_s if match[1] == "-" else offset_s


class ProviderParameter(Section):
    """The settings of one `{name}`. A query binds it, unless it has a `time`, which a retrieval fills in."""

    round: Annotated[int, Field(ge=0, le=12)] | None = None
    batch: Annotated[int, Field(gt=0, le=MAX_BATCH)] | None = None
    in_id: bool = False
    type: Literal["text", "number", "boolean"] | None = None
    offset_s: Annotated[float, BeforeValidator(_parse_offset_s)] | None = Field(None, alias="time")
    format: Name | None = None

    revision_fields: ClassVar = RevisionFields(
        hashed_if_set=("round", "batch", "in_id", "type", "offset_s", "format")
    )

    @property
    def is_time(self) -> bool:
        return self.offset_s is not None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.is_time:
            raise_errors(
                [
                    ((key,), "is for a value that a query binds, and this one is a time; remove it")
                    for key in ("round", "batch", "in_id")
                    if getattr(self, key) is not None and getattr(self, key) is not False
                ]
            )
        elif self.format:
            raise_errors([(("format",), "is the format of a time; add one such as time: now - 1h")])
        if self.format and self.format not in EPOCH_FORMATS and "%" not in self.format:
            raise_errors([(("format",), "must be epoch, epoch_ms, or a strftime format such as '%Y-%m-%d'")])
        return self
