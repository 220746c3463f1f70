"""The reading of one retrieval's replies: each is a page of items, the end of the list, or a failure."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

from msgspec import structs

from acoca.config import Limits, Provider
from acoca.domain.clock import Clock
from acoca.domain.context import Snapshot, Source
from acoca.domain.errors import ProvidersFailed
from acoca.domain.money import Micros
from acoca.interfaces.http import HttpReply
from acoca.resolver.compiled_provider import CompiledProvider
from acoca.resolver.envelope import Envelope
from acoca.resolver.error_replies import is_true, says_past_the_end
from acoca.resolver.http.headers import content_range, retry_after_s
from acoca.resolver.paging.base import FetchedPage, PageRequest
from acoca.resolver.paging.extent import Extent, extent_of, has_total_header
from acoca.resolver.paging.progress import PagingProgress
from acoca.resolver.reading_times import ReplyAge
from acoca.resolver.rejections import REJECTION_STATUSES, ValueRejected
from acoca.resolver.rows import Rows

_NO_CONTENT = 204
_PARTIAL_CONTENT = 206
_NO_SUCH_ENTITY = (404, 410)
_NO_SUCH_PAGE = (400, 404, 416, 422)


class PageReader:
    """Takes the replies of one retrieval in turn, says what to ask for next, and builds the snapshot."""

    def __init__(
        self, source: Source, provider: Provider, compiled: CompiledProvider, limits: Limits
    ) -> None:
        self._source = source
        self._provider = provider
        self._compiled = compiled
        self._rows = Rows(compiled.mapper, source)
        self._progress = PagingProgress(compiled.paginator, limits.pages)
        self._age = ReplyAge(0.0)
        self._previous_items: list[Any] | None = None
        self._refusal: str | None = None
        self._is_range = False

    @property
    def revalidatable_pages(self) -> int:
        """How many replies, from the first, a 304 may stand for.

        A validator covers the body, or only the items, so it does not show that pages were added after it.
        """
        last = self._progress.last
        if last is None:
            return 0
        says_where_it_ends = self._compiled.paginator is not None or has_total_header(last.headers)
        return self._progress.pages - says_where_it_ends

    async def read(
        self, request: PageRequest, url: str, reply: HttpReply, asked_at: float
    ) -> PageRequest | None:
        """`url` is the one that answered. Returns the next request. Raises `ProvidersFailed`."""
        wait_s = retry_after_s(reply.headers, asked_at)
        try:
            if not 200 <= reply.status < 300:
                return self._read_error(request, reply, asked_at, asks_to_wait=wait_s is not None)
            return await self._read_document(request, url, reply, asked_at)
        except ProvidersFailed as error:
            raise type(error)(error.detail, retry_after_s=wait_s) from None

    def _read_error(
        self, request: PageRequest, reply: HttpReply, asked_at: float, *, asks_to_wait: bool
    ) -> PageRequest | None:
        progress, reason = self._progress, f"it answered with HTTP {reply.status}"
        if asks_to_wait:
            raise ProvidersFailed(reason)
        if not progress.pages and reply.status in _NO_SUCH_ENTITY and self._source.bound:
            self._note_age(reply, asked_at)
            return None
        if not progress.pages and reply.status in REJECTION_STATUSES and self._source.bound:
            raise ValueRejected(reason)
        if reply.status not in _NO_SUCH_PAGE or not progress.may_end_here():
            raise ProvidersFailed(reason)
        # If the list went on past the refused page last time, the page after it shows whether it still does.
        if self._refusal is None and (self._compiled.page_counts.get(self._source) or 0) > progress.pages + 1:
            self._refusal = reason
            return progress.beyond(request)
        return None

    async def _read_document(
        self, request: PageRequest, url: str, reply: HttpReply, asked_at: float
    ) -> PageRequest | None:
        progress = self._progress
        if reply.status == _NO_CONTENT or (progress.pages and not reply.body.strip()):
            if not progress.pages:
                self._note_age(reply, asked_at)
            progress.end(Extent())
            return None
        self._check_range(reply)
        document, warnings = await self._compiled.format.decode(
            reply.body, reply.headers.get("content-type", "")
        )
        for warning in warnings:
            self._rows.warnings.note(*warning)
        envelope = self._compiled.envelopes.read(document)
        is_list = self._provider.id is not None and (envelope.listed is not None or self._provider.items)
        extent = extent_of(envelope, reply.headers) if is_list or self._compiled.paginator else Extent()
        page = FetchedPage(request, url, reply.headers, document, len(envelope.listed or ()))
        if progress.pages and not page.items:
            return self._read_empty_page(page, envelope, extent)
        self._check_success(document, envelope)
        ids_recur = self._rows.has_repeated_id and envelope.listed != self._previous_items
        if not await self._add_rows(page, envelope, extent):
            progress.end(extent, is_repeat=True, ids_recur=ids_recur)
            return None
        if self._refusal:
            raise ProvidersFailed(f"{self._refusal} for a page in the middle of its list")
        self._note_age(reply, asked_at)
        if self._provider.unnest and len(self._rows) in (extent.total, extent.count):
            extent = dataclasses.replace(extent, total=None, count=None)  # it counts rows, and not items
        return progress.add(page, extent)

    def _read_empty_page(self, page: FetchedPage, envelope: Envelope, extent: Extent) -> PageRequest | None:
        progress, paginator = self._progress, self._compiled.paginator
        assert paginator
        if says_past_the_end(envelope.members) and not progress.evidence_of_more():
            return None
        self._check_success(page.document, envelope, may_be_bare=True)
        if envelope.listed is not None and not paginator.counts:
            return progress.add(page, extent)
        if envelope.listed is None and (not paginator.counts or progress.evidence_of_more()):
            if not paginator.counts and paginator.next_request(page):
                return progress.add(page, extent)
            if progress.evidence_of_more():
                raise ProvidersFailed("a page in the middle of its list has no items")
        progress.end(extent)
        return None

    def _check_range(self, reply: HttpReply) -> None:
        sent = content_range(reply.headers)
        if reply.status != _PARTIAL_CONTENT or (sent and sent.is_whole):
            return
        if sent and sent.unit == "bytes":
            raise ProvidersFailed("it answered with only some of the reply's bytes (HTTP 206)")
        self._is_range = True

    def _check_success(self, document: Any, envelope: Envelope, *, may_be_bare: bool = False) -> None:
        """With `may_be_bare`, a document that holds nothing at all passes."""
        success, errors = self._compiled.success, self._compiled.errors
        if success is not None:
            if not is_true(success.find_or_none(document)) and (document or not may_be_bare):
                raise ProvidersFailed("`success` is not true for the reply")
        elif envelope.listed:
            errors.note_good(envelope.members)
        elif (self._provider.items or self._progress.pages) and errors.is_error(envelope.members):
            raise ProvidersFailed("the reply is an error object")

    async def _add_rows(self, page: FetchedPage, envelope: Envelope, extent: Extent) -> bool:
        """False if the page only repeats earlier ones."""
        rows, paginator = self._rows, self._compiled.paginator
        if envelope.listed is None and self._provider.items and 0 in (extent.total, extent.count):
            return True  # some encoders write an empty list as null, or leave it out
        if paginator is None:
            await rows.add_page(page.document, consume=True)
            return True
        if envelope.listed and envelope.listed == self._previous_items:
            return False
        self._previous_items = envelope.listed
        known, warnings = len(rows), copy.deepcopy(rows.warnings)
        if await rows.add_page(page.document) and paginator.counts and known and len(rows) == known:
            rows.warnings = warnings
            return False
        return True

    def _note_age(self, reply: HttpReply, asked_at: float) -> None:
        age = self._compiled.clock.age_of(reply.headers, asked_at)
        self._age = ReplyAge(max(age.age_s, self._age.age_s), age.warning or self._age.warning)

    async def snapshot(self, sent_at: float, cost_micros: Micros, clock: Clock) -> Snapshot:
        provider, compiled, progress = self._provider, self._compiled, self._progress
        warnings = []
        if shortfall := self._shortfall():
            remedy = "check `paging`" if provider.paging else "add `paging`, or `first_page_only: true`"
            warnings.append(f"the list is incomplete: {shortfall}; {remedy}")
        if compiled.paginator:
            compiled.page_counts.put(self._source, progress.pages)
            if progress.doubt:
                warnings.append(f"`paging.{compiled.paginator.key}`: {progress.doubt}")
        if self._age.warning and not (provider.observed_at or provider.published_at):
            warnings.append(f"`Date`: {self._age.warning}")
        snapshot = await self._rows.snapshot(sent_at, self._age.age_s, cost_micros, clock, clamp=False)
        prefix = provider.id_prefix(self._source.bound)
        snapshot = structs.replace(
            snapshot,
            ids=[prefix + entity for entity in snapshot.ids] if prefix else snapshot.ids,
            warnings=(*snapshot.warnings, *warnings),
            is_partial=shortfall is not None,
            pages=progress.pages or 1,
        )
        return await compiled.future_readings.redate(snapshot, clock)

    def _shortfall(self) -> str | None:
        if self._provider.first_page_only:
            return None
        is_unpaged_range = self._is_range and self._compiled.paginator is None
        return self._progress.shortfall or ("it came with HTTP 206" if is_unpaged_range else None)
