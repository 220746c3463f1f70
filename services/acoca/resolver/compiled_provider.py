"""A provider's configuration, compiled into the parts that a retrieval uses."""

from __future__ import annotations

import msgspec

from acoca.config import Provider
from acoca.resolver.formats import format_for
from acoca.resolver.http.headers import overridden
from acoca.resolver.mapper import Mapper
from acoca.resolver.paging import paginator_for


class CompiledProvider:
    """The format, mapper, paginator, request headers and body of one revision of a provider.

    It outlives a reload that keeps the revision, so it may read only the fields that the revision hashes.
    """

    def __init__(self, provider: Provider) -> None:
        self.format = format_for(provider)
        self.mapper = Mapper(provider)
        self.paginator = paginator_for(provider.paging) if provider.paging else None
        body = provider.body
        self.body = (
            None if body is None else body.encode() if isinstance(body, str) else msgspec.json.encode(body)
        )
        defaults = {"Accept": self.format.accept, "User-Agent": "acoca"}
        if self.body is not None:
            is_json = not isinstance(body, str) or body.lstrip().startswith(("{", "["))
            defaults["Content-Type"] = "application/json" if is_json else "text/plain; charset=utf-8"
        self.headers = overridden(defaults, provider.headers)
