"""A provider's configuration, compiled into the parts that a retrieval uses."""

from __future__ import annotations

from acoca.config import Provider
from acoca.domain.bounded import BoundedMap
from acoca.domain.context import Source
from acoca.resolver.envelope import EnvelopeReader
from acoca.resolver.error_replies import ErrorDetector
from acoca.resolver.formats import format_for
from acoca.resolver.http.request_template import RequestTemplate
from acoca.resolver.mapper import Mapper
from acoca.resolver.paging import paginator_for
from acoca.resolver.paths import compile_path
from acoca.resolver.reading_times import FutureReadings, ProviderClock

MAX_PAGED_SOURCES = 10_000


class CompiledProvider:
    """The parts that the retrievals from one revision of a provider share, and what they have learnt of it.

    It outlives a reload that keeps the revision, so it may read only the fields that the revision hashes.
    """

    def __init__(self, provider: Provider) -> None:
        is_xml = provider.format == "xml"
        self.format = format_for(provider)
        self.mapper = Mapper(provider)
        self.request = RequestTemplate(provider, self.format.accept)
        self.paginator = paginator_for(provider.paging, is_xml) if provider.paging else None
        self.success = compile_path(provider.success, is_xml) if provider.success else None
        self.envelopes = EnvelopeReader(provider)

        self.errors = ErrorDetector()
        self.clock = ProviderClock()
        self.future_readings = FutureReadings("observed_at" if provider.observed_at else "published_at")
        self.page_counts: BoundedMap[Source, int] = BoundedMap(MAX_PAGED_SOURCES)
