"""The stored form of a subscription, and the decisions that follow from it. No I/O."""

from __future__ import annotations

import math
from decimal import Decimal
from hashlib import sha256
from typing import Literal

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from acoca.config import Config, Sla
from acoca.config.platform import ADMIN_CONSUMER, ANONYMOUS
from acoca.domain.errors import Forbidden
from acoca.interfaces.registry import Admission

FORMAT = 1
NGSI_FORMAT = 3
"""Of a subscription with `ngsi`, which earlier versions must skip. Format 2 is an encrypted document's."""

LATEST_END_AT = 253_402_300_799.0  # the last second that RFC 3339 can write

_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 60.0


class NgsiTerms(Struct, frozen=True, kw_only=True):
    """What an NGSIv2 subscription has beyond a push query.

    `baseline` names the values that it compares with. `armed_after` is the last notification before its
    status was set, from which a oneshot counts.
    """

    payload_json: bytes
    service: str
    service_path: str
    status: Literal["active", "inactive", "oneshot"]
    baseline: str = ""
    armed_after: int = 0

    def is_active(self, notifications: int) -> bool:
        return self.status == "active" or (self.status == "oneshot" and notifications <= self.armed_after)


class StoredSubscription(Struct, frozen=True, kw_only=True):
    """`owner` names the lease of the gateway that evaluates and delivers."""

    format: int = FORMAT
    id: str
    consumer: str
    sla: str
    text: str
    params_json: bytes
    created_at: float
    every_s: float | None
    until_at: float | None
    callback_url: str | None
    secret: str | None
    owner: str = ""
    ngsi: NgsiTerms | None = None

    def left_s(self, now: float) -> float:
        return math.inf if self.until_at is None else self.until_at - now

    def sla_under(self, config: Config, admission: Admission) -> Sla:
        """Raises `Forbidden` if its consumer could no longer make it."""
        if consumer := config.consumers.get(self.consumer):
            allowed = self.sla in consumer.slas
        elif (self.consumer == ADMIN_CONSUMER and config.admin_key) or (
            self.consumer == ANONYMOUS and not config.consumers and admission == "configured"
        ):
            allowed = self.sla in config.slas
        else:
            raise Forbidden(f"The consumer '{self.consumer}' no longer exists.")
        if not allowed:
            raise Forbidden(f"The SLA '{self.sla}' is no longer one of this consumer's.")
        return config.slas[self.sla]


class CallbackTally(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The requests made to a callback so far. `failures` counts those since the last success."""

    sent: int = 0
    failures: int = 0
    succeeded_at: float | None = None
    success_status: int | None = None
    failed_at: float | None = None
    failure: str | None = None

    def after(self, at: float, status: int | None, error: str | None) -> CallbackTally:
        if error:
            return replace(self, sent=self.sent + 1, failures=self.failures + 1, failed_at=at, failure=error)
        return replace(self, sent=self.sent + 1, failures=0, succeeded_at=at, success_status=status)


class Progress(Struct, frozen=True, kw_only=True):
    """Kept apart from the subscription, so that other gateways need not read it at each change.

    `lapsed_after` is the notification since which the condition has been false. `settled` is the last one
    that the callback took, or that was dropped. Of the next one's requests, `settled_requests` are done.
    """

    format: int = FORMAT
    lapsed_after: int = 0
    suspended: bool = False
    reason: str | None = None
    settled: int = 0
    dropped: int = 0
    delivery_error: str | None = None
    settled_requests: int = 0
    tally: CallbackTally = CallbackTally()


class _Results(Struct):
    results: Raw


def _number(written: str) -> int | float:
    """A whole number is an integer however it is written, as 1.0, 1e3 and -0.0 are."""
    value = float(written)
    return int(Decimal(written)) if value.is_integer() else value


_decode_canonical = msgspec.json.Decoder(float_hook=_number).decode


def digest_of(results_json: bytes) -> bytes:
    """The same for equal values, whatever the order of their keys or the spelling of their numbers."""
    return sha256(msgspec.json.encode(_decode_canonical(results_json), order="sorted")).digest()


def results_of(body: bytes) -> bytes:
    return bytes(msgspec.json.decode(body, type=_Results).results)


def pause_s(failures: int) -> float:
    """After that many failures in a row: it doubles, up to a minute."""
    return min(_LONGEST_PAUSE_S, _FIRST_PAUSE_S * 2.0 ** min(failures - 1, 16))


def next_tick_at(due_at: float, every_s: float, now: float) -> float:
    """The period does not drift, and ticks that were missed are not made up."""
    return due_at + every_s * (max(0.0, now - due_at) // every_s + 1)
