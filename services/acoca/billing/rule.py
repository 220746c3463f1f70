"""The billing rule: an answer that is fresh and in time earns its SLA's price; any other pays the penalty."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct

from acoca.config import Sla
from acoca.domain.errors import AcocaError
from acoca.domain.money import Micros
from acoca.interfaces.query import Status

BilledStatus = Status | Literal["error"]
"""An answer's status, or `error` for a query that failed."""

MAX_UNPRICED_EXTRA_SHARE = 0.15
"""Where no SLA prices an answer, the most paid calls that refresh-ahead may add to `cache-all`'s."""


class AnswerCharge(Struct, frozen=True, gc=False):
    """What one answer is billed. `amount_micros` is earned if `valid`, and paid as a penalty if not."""

    valid: bool
    late: bool
    amount_micros: Micros


def charge_for(status: BilledStatus, elapsed_s: float, sla: Sla) -> AnswerCharge:
    """The charge for an answer given `elapsed_s` after its query arrived."""
    late = elapsed_s > sla.deadline_s
    if status == "fresh" and not late:
        return AnswerCharge(True, False, sla.price_micros)
    return AnswerCharge(False, late, sla.penalty_micros)


def is_changed_by_cache(charge: AnswerCharge, baseline_s: float, sla: Sla) -> bool:
    """Whether a valid answer would have been late without a cache, or a stale one valid."""
    if charge.valid:
        return baseline_s > sla.deadline_s
    return not charge.late and 0 < baseline_s <= sla.deadline_s


def is_billable(error: BaseException) -> bool:
    """Whether a query that fails with `error` is billed. The consumer's own mistake (a 4xx) is not."""
    return not isinstance(error, AcocaError) or error.status >= 500
