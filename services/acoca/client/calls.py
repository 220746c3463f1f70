"""Request building and response parsing, shared by both clients. No I/O."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, Generic, TypeVar
from urllib.parse import quote

import httpx

from acoca.client import models
from acoca.client.errors import BY_STATUS, ClientError

MAX_REPLY_BYTES = 256 * 2**20

Params = Mapping[str, object]
Instant = datetime | date | float | str
Result = TypeVar("Result")


@dataclass(frozen=True, slots=True)
class HttpCall(Generic[Result]):
    """`options` are httpx's, for the request."""

    method: str
    path: str
    read: Callable[[bytes], Result]
    options: dict[str, Any] = field(default_factory=dict)

    def result(self, response: httpx.Response, body: bytes) -> Result:
        if not response.is_success:
            raise refusal(response, body)
        try:
            return self.read(body)
        except models.UNREADABLE:
            raise ClientError(foreign(response), status=response.status_code) from None


def query(text: str, params: Params | None, sla: str | None) -> HttpCall[models.Answer]:
    return HttpCall("POST", "v1/query", models.read_answer, _query_body(text, params, sla))


def subscribe(text: str, params: Params | None, sla: str | None) -> HttpCall[tuple[str, str | None]]:
    return HttpCall("POST", "v1/subscriptions", models.read_subscription, _query_body(text, params, sla))


def unsubscribe(subscription: str) -> HttpCall[None]:
    return HttpCall("DELETE", subscription_path(subscription), lambda _: None)


def subscription_path(subscription: str) -> str:
    if not subscription.strip("."):
        raise ValueError(f"{subscription!r} is not a subscription's id")
    return f"v1/subscriptions/{quote(subscription, safe='')}"


def send_readings(provider: str, message: object) -> HttpCall[models.Receipt]:
    content = (
        message if isinstance(message, bytes | str) else json.dumps(message, allow_nan=False, default=_plain)
    )
    path = f"v1/providers/{quote(provider, safe='')}/readings"
    return HttpCall("POST", path, models.read_receipt, {"content": content})


def ledger(
    consumer: str | None,
    provider: str | None,
    since: Instant | None,
    until: Instant | None,
    by: str | Sequence[str],
    bucket: timedelta | float | str | None,
) -> HttpCall[models.Ledger]:
    asked = {
        "consumer": consumer,
        "provider": provider,
        "since": _plain(since) if isinstance(since, date) else since,
        "until": _plain(until) if isinstance(until, date) else until,
        "by": (by if isinstance(by, str) else ",".join(by)) or None,
        "bucket": bucket.total_seconds() if isinstance(bucket, timedelta) else bucket,
    }
    given = {name: value for name, value in asked.items() if value is not None}
    return HttpCall("GET", "v1/ledger", models.read_ledger, {"params": given})


def gather(body: bytearray, chunk: bytes) -> None:
    body += chunk
    if len(body) > MAX_REPLY_BYTES:
        raise ClientError(f"The reply is over {MAX_REPLY_BYTES // 2**20} MiB; add a limit to the query.")


def refusal(response: httpx.Response, body: bytes) -> ClientError:
    try:
        problem = json.loads(body)
    except (ValueError, RecursionError):
        problem = None
    if not isinstance(problem, dict) or not isinstance(problem.get("detail"), str):
        problem = {"detail": foreign(response)}
    wait = response.headers.get("Retry-After", "")
    return BY_STATUS.get(response.status_code, ClientError)(
        problem["detail"],
        status=response.status_code,
        line=problem.get("line"),
        column=problem.get("column"),
        retry_after=float(wait) if wait.isdecimal() else None,
    )


def foreign(response: httpx.Response) -> str:
    return (
        f"{response.url.copy_with(query=None)} gave HTTP {response.status_code} and no answer; "
        "check that the URL is the platform's base URL."
    )


def _query_body(text: str, params: Params | None, sla: str | None) -> dict[str, Any]:
    body = {"query": text, "params": dict(params or {})} | ({} if sla is None else {"sla": sla})
    return {
        "content": json.dumps(body, allow_nan=False, default=_plain),
        "headers": {"Content-Type": "application/json"},
    }


def _plain(value: object) -> str | float:
    if isinstance(value, datetime) and value.utcoffset() is None:
        raise ValueError(f"{value} has no time zone, so it names no instant")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return float(value)
    raise TypeError(f"a parameter cannot be a {type(value).__name__}")
