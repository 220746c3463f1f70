"""A snapshot as terminal text. The provider's text is never interpreted, and no secret is shown."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec

from acoca.domain.context import Snapshot
from acoca.domain.freshness import UNKNOWN_TIME
from acoca.domain.quantities import format_duration
from acoca.probe.quoting import one_line
from acoca.probe.secrets import Secrets

_SAMPLE_CHARS = 50


@dataclass(slots=True)
class AttributeCoverage:
    """How many entities have a value for an attribute, and the first such value."""

    count: int = 0
    sample: Any = None


def coverage_of(snapshot: Snapshot) -> dict[str, AttributeCoverage]:
    coverage = {name: AttributeCoverage() for name in snapshot.attributes}
    for row in snapshot.values:
        for name, value in msgspec.json.decode(row).items():
            if value is not None:
                found = coverage[name]
                found.sample = found.sample if found.count else value
                found.count += 1
    return coverage


def counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def describe(snapshot: Snapshot, coverage: dict[str, AttributeCoverage], secrets: Secrets) -> Iterator[str]:
    total = len(snapshot.ids)
    rows = {"id": AttributeCoverage(total, snapshot.ids[0]), **coverage} if total else {}
    width = max(map(len, rows), default=0)
    for name, found in rows.items():
        sample = _sample(found.sample, secrets) if found.count else "nothing mapped"
        yield one_line(f"  {name:<{width}}  {found.count:>{len(str(total))}}/{total}  {sample}")
    if total:
        yield f"  age of the readings: {_ages(snapshot)}"
    for warning in warnings_of(snapshot, secrets):
        yield one_line(f"  warning: {warning}")


def warnings_of(snapshot: Snapshot, secrets: Secrets) -> Iterator[str]:
    # A warning shortens the id that it quotes, and half of a secret would not be recognised.
    ids_hold_secrets = any(map(secrets.appear_in, snapshot.ids))
    for warning in snapshot.warnings:
        shown = re.sub(r" \(entity .*", "", warning) if ids_hold_secrets else warning
        yield secrets.hide(shown)


def _sample(value: Any, secrets: Secrets) -> str:
    text = secrets.hide(json.dumps(value, ensure_ascii=False))
    return text if len(text) <= _SAMPLE_CHARS else f"{text[: _SAMPLE_CHARS - 3]}..."


def _ages(snapshot: Snapshot) -> str:
    times = snapshot.row_times or [snapshot.observed_at]
    newest, oldest = (
        "unknown" if time == UNKNOWN_TIME else format_duration(snapshot.received_at - time)
        for time in (max(times), min(times))
    )
    return newest if newest == oldest else f"{newest} to {oldest}"
