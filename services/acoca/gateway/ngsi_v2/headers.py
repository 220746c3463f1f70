"""The headers of NGSIv2 requests and replies."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from urllib.parse import quote

from acoca.gateway.ngsi_v2.errors import NotAcceptable
from acoca.interfaces.query import Answer

JSON, TEXT = "application/json", "text/plain"
TOTAL_COUNT = "Fiware-Total-Count"

_MAX_WARNING_BYTES = 2_048  # proxies commonly allow 4 KiB for all of a reply's headers
_CORRELATOR = re.compile(rb"[!-~][ -~]{0,199}")
_REFUSED = re.compile(r"q=0(\.0*)?")


def with_bearer(headers: Mapping[bytes, bytes]) -> Mapping[bytes, bytes]:
    """Authorization comes first, so that a proxy's key wins over a token that was meant for someone else."""
    token = headers.get(b"x-auth-token")
    if token and not headers.get(b"authorization"):
        return {**headers, b"authorization": b"Bearer " + token}
    return headers


def media_type_for(headers: Mapping[bytes, bytes], *offered: str) -> str:
    """The first in Accept that is on offer. Raises `NotAcceptable`."""
    ranges = [
        [part.strip() for part in each.split(";")]
        for each in (headers.get(b"accept") or b"*/*").decode("latin-1").lower().split(",")
    ]
    refused = {wanted for wanted, *parameters in ranges if any(map(_REFUSED.fullmatch, parameters))}
    for wanted, *_ in ranges:
        for media_type in offered:
            spellings = (media_type, media_type.split("/")[0] + "/*", "*/*")
            if wanted in spellings and refused.isdisjoint((wanted, media_type)):
                return media_type
    raise NotAcceptable(f"Accepted MIME types: {', '.join(offered)}.")


def correlation(headers: Mapping[bytes, bytes], request_id: str) -> dict[str, str]:
    sent = headers.get(b"fiware-correlator", b"")
    return {"Fiware-Correlator": sent.decode() if _CORRELATOR.fullmatch(sent) else request_id}


def is_forwarded(headers: Mapping[bytes, bytes]) -> bool:
    """Whether Orion sent the request, on behalf of a client of its own."""
    return b"cbfwd=" in headers.get(b"fiware-correlator", b"")


def describing(answer: Answer, sla_name: str) -> dict[str, str]:
    """What a CDQL answer has in its `meta`."""
    headers = {
        "Acoca-Status": answer.status,
        "Acoca-Cache": answer.cache,
        "Acoca-Age": f"{answer.age_s:.3f}",
        "Acoca-Freshness": f"{answer.freshness:.6f}",
        "Acoca-SLA": quote(sla_name),
    }
    warnings = [{"provider": each.provider, "reason": each.reason[:200]} for each in answer.warnings]
    while len(encoded := json.dumps(warnings)) > _MAX_WARNING_BYTES:
        warnings.pop()
    return headers | {"Acoca-Warnings": encoded} if warnings else headers
