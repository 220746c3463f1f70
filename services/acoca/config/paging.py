"""A provider's `paging`: how the pages of a list are asked for."""

from __future__ import annotations

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from acoca.config.errors import raise_errors
from acoca.config.fields import Name, Section
from acoca.config.revision import RevisionFields
from acoca.config.validators import JmesPath

_FORMS = ({"next"}, {"header"}, {"offset"}, {"page"}, {"cursor", "parameter"})


class Paging(Section):
    """A provider's pagination. The keys that are set select the kind."""

    next: JmesPath | None = None
    header: str | None = None
    offset: Name | None = None
    page: Name | None = None
    cursor: JmesPath | None = None
    parameter: Name | None = None
    sent_in: Literal["query", "body"] = Field("query", alias="in")

    revision_fields: ClassVar = RevisionFields(
        hashed=("next", "header", "offset", "cursor", "parameter"), hashed_if_set=("page", "sent_in")
    )

    @property
    def sent_as(self) -> str | None:
        """The query parameter or body member that takes the cursor, offset or page. None for links."""
        return self.offset or self.page or self.parameter

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {key for key, value in self if value is not None} - {"sent_in"} not in _FORMS:
            raise ValueError(
                "must be one of {next: PATH}, {header: Link}, {offset: PARAMETER}, {page: PARAMETER} "
                "and {cursor: PATH, parameter: NAME}"
            )
        if self.header is not None and self.header.lower() != "link":
            raise_errors([(("header",), "must be Link")])
        if self.sent_in == "body" and self.sent_as is None:
            raise_errors([(("in",), "is for a cursor, an offset or a page, and a link is a URL; remove it")])
        return self
