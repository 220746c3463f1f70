"""Receives one pushed provider's messages: bounds them, maps them, has them written, and counts them."""

from __future__ import annotations

import logging
from functools import partial

from msgspec import structs

from acoca.config import Provider
from acoca.config.ingest import Ingest
from acoca.domain.clock import Clock
from acoca.domain.context import Source
from acoca.domain.errors import AcocaError, BadRequest, Conflict, TooLarge, TooManyRequests
from acoca.interfaces.history import Recorder
from acoca.interfaces.ingest import IngestMessage, IngestReceipt
from acoca.interfaces.resolver import ProviderHealth
from acoca.resolver.ingest.changeset import MAX_ENTITY_BYTES, Verdict
from acoca.resolver.ingest.history import PushedHistory
from acoca.resolver.ingest.messages import MappedMessage, MessageMapper, PushedReading
from acoca.resolver.ingest.writer import LogWriter

MAX_WAITING_BYTES = 32 * 2**20
_MESSAGE_OVERHEAD_BYTES = 4_096

_REFUSALS: dict[Verdict, tuple[str, str]] = {
    "max_entities": ("ingest.max_entities", "reached, so a new entity is left out"),
    "max_size": ("ingest.max_size", "reached, so the reading is left out"),
    "entity_size": ("attributes", f"would take over {MAX_ENTITY_BYTES // 2**10} KiB for one entity"),
}
_NO_TIME = "`observed_at` or `published_at` finds no time, so a reading is dated by its arrival"

_log = logging.getLogger(__name__)


class Receiver:
    """The counts run from the last change to the provider's mapping."""

    def __init__(
        self, name: str, provider: Provider, writer: LogWriter, history: Recorder | None, clock: Clock
    ) -> None:
        self.writer = writer
        self.source = Source(name, provider.revision)
        self.connection_fault: str | None = None
        self._mapper = MessageMapper(provider)
        self._history = history and PushedHistory(history, self.source, tuple(provider.attributes))
        self._clock = clock
        self._waiting_bytes = 0
        self._spent_until = 0.0
        self._messages = self._readings = self._failures = 0
        self._is_failing = self._has_lacked_times = False
        self._last_failure: str | None = None
        self._last_failure_at: float | None = None
        self._last_success_at: float | None = None

    def reconfigure(self, provider: Provider) -> None:
        """For a change that keeps the revision."""
        assert provider.ingest
        if provider.ingest != self.writer.settings:
            self.writer.settings, self._mapper = provider.ingest, MessageMapper(provider)

    async def receive(self, message: IngestMessage) -> IngestReceipt:
        self._messages += 1
        weight = len(message.body) + _MESSAGE_OVERHEAD_BYTES
        self._waiting_bytes += weight
        try:
            self._admit(message, self.writer.settings)
            mapped = await self._mapper.map(message)
            record = partial(self._record, is_repeat=message.is_repeat)
            verdicts = await self.writer.write(mapped.readings, record) if mapped.readings else []
            receipt = _receipt(mapped, verdicts)
        except AcocaError as error:
            self.note_failure(error.detail)
            raise
        finally:
            self._waiting_bytes -= weight
        self._readings += receipt.accepted
        self._last_success_at = self._clock()
        if receipt.warnings:
            self.note_failure("; ".join(receipt.warnings))
        self._is_failing = False
        if not mapped.lacks_times:
            return receipt
        if not self._has_lacked_times:  # an MQTT sender gets no receipt
            self._has_lacked_times = True
            _log.warning("provider %s: %s", self.source.provider, _NO_TIME)
        return structs.replace(receipt, warnings=(*receipt.warnings, _NO_TIME))

    def note_failure(self, reason: str, *, is_failing: bool = True) -> None:
        self._failures += 1
        self._is_failing, self._last_failure, self._last_failure_at = is_failing, reason, self._clock()

    def _admit(self, message: IngestMessage, settings: Ingest) -> None:
        if len(message.body) > settings.message_bytes:
            raise TooLarge(f"the message is larger than ingest.message_size, {settings.message_bytes} bytes")
        if self._waiting_bytes > MAX_WAITING_BYTES:
            raise TooManyRequests("messages come faster than they can be stored", retry_after_s=1)
        if rate := settings.rate_limit:
            now, (count, period_s) = self._clock(), (rate.amount, rate.period_s)
            spent_until = min(max(self._spent_until, now), now + period_s) + period_s / count
            if (wait_s := spent_until - now - period_s) > period_s / count / 1_000:  # beyond rounding
                raise TooManyRequests("ingest.rate_limit is reached", retry_after_s=wait_s)
            self._spent_until = spent_until

    def _record(self, readings: list[PushedReading], verdicts: list[Verdict], *, is_repeat: bool) -> None:
        if self._history:
            recorded = ("accepted",) if is_repeat else ("accepted", "older")  # a late reading has its place
            settled = zip(readings, verdicts, strict=False)
            self._history.add(each for each, verdict in settled if each.values and verdict in recorded)

    def health(self, unrecorded: int) -> ProviderHealth:
        report = ProviderHealth(
            self.source.provider,
            "failing" if self._is_failing or self.connection_fault else "healthy",
            failures=self._failures,
            last_failure=self._last_failure,
            last_failure_at=self._last_failure_at,
            last_success_at=self._last_success_at,
            unrecorded=unrecorded,
            messages=self._messages,
            readings=self._readings,
            entities=self.writer.state.count,
        )
        if self.connection_fault:
            return structs.replace(report, last_failure=self.connection_fault, last_failure_at=self._clock())
        return report

    def flush_history(self) -> None:
        if self._history:
            self._history.flush()


def _receipt(mapped: MappedMessage, verdicts: list[Verdict]) -> IngestReceipt:
    """Raises `Conflict` or `BadRequest` if every item was refused."""
    accepted, refused = verdicts.count("accepted"), 0
    for reading, verdict in zip(mapped.readings, verdicts, strict=True):
        if refusal := _REFUSALS.get(verdict):
            refused += 1
            mapped.warnings.note(*refusal, reading.id)
    warnings = mapped.warnings.summary()
    if refused == len(verdicts) and (refused or mapped.rejected):
        raise (Conflict if refused else BadRequest)("; ".join(warnings))
    return IngestReceipt(accepted, len(verdicts) - accepted - refused, mapped.rejected + refused, warnings)
