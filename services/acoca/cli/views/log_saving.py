"""Output of `acoca simulate --trace` for an access log: what the proxy would have saved."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import Any

from acoca.domain.money import Micros, to_decimal
from acoca.domain.quantities import format_duration
from acoca.sim.access_log import ServerLog
from acoca.sim.log_replay import Replay, is_write

_ASSUMPTION = (
    "A log shows no headers or bodies. Expect less if clients send their own keys or cookies, or if replies\n"
    "are private or vary."
)


def as_json(log: ServerLog, replays: Mapping[str, Replay], cost_micros: Micros | None) -> dict[str, Any]:
    def money(calls: int) -> float | None:
        return None if cost_micros is None else float(to_decimal(calls * cost_micros))

    return {
        "requests": len(log.requests),
        "writes": sum(map(is_write, log.requests)),
        "urls": len({request.url for request in log.requests}),
        "seconds": log.requests[-1].at_s - log.requests[0].at_s,
        "out_of_order": log.out_of_order,
        "malformed": log.malformed,
        "cost": money(len(log.requests)),
        "results": [
            {
                "max_age": each.max_age_s,
                "calls": each.calls,
                "calls_saved": each.saved,
                "money_saved": money(each.saved),
                "stale": each.stale,
                "refused": each.refused,
            }
            for each in replays.values()
        ],
    }


def as_text(
    log: ServerLog, replays: Mapping[str, Replay], cost_micros: Micros | None, flags: Mapping[str, str]
) -> str:
    """`replays` are by `--max-age` as written, and `flags` are the proxy's others that were given."""
    total, facts = len(log.requests), as_json(log, {}, None)
    lines = [
        f"Requests: {total:,} in {format_duration(facts['seconds'])}. URLs: {facts['urls']:,}. "
        f"Writes, which are never cached: {facts['writes']:,}."
    ]
    if log.malformed:
        lines.append(f"Malformed lines left out: {log.malformed:,}, first line {log.first_malformed_line:,}.")
    if log.out_of_order:
        lines.append(f"Lines out of order, and sorted: {log.out_of_order:,}.")
    lines.append("")
    for max_age, each in replays.items():
        line = f"--max-age {max_age} saves {each.saved:,} of {total:,} calls ({100 * each.saved // total}%)"
        if cost_micros is not None:
            saved, spent = to_decimal(each.saved * cost_micros), to_decimal(total * cost_micros)
            line += f", and {saved:,f} of the {spent:,f} that they cost"
        if each.stale or each.refused:
            line += f". The quota runs out: {each.stale:,} answered stale, {each.refused:,} refused"
        lines.append(f"{line}.")
    chosen = next(iter(replays)) if len(replays) == 1 else "TIME"
    words = [word for flag in {"--max-age": chosen, **flags}.items() for word in flag]
    lines += ["", f"  acoca proxy URL {shlex.join(words)}", "", _ASSUMPTION]
    if cost_micros is None:
        lines.append("Give --cost to see the saving in money.")
    return "\n".join(lines)
