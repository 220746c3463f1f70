"""`/v1/ledger`: the bill."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, get_args

import msgspec
from fastapi import APIRouter, Request, Response

from acoca.domain.errors import BadRequest
from acoca.domain.money import to_decimal
from acoca.domain.suggest import suggest
from acoca.gateway.access import Caller
from acoca.gateway.csv_export import prefers_csv, to_csv
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED, json_content
from acoca.gateway.parameters import read_parameters
from acoca.gateway.periods import format_instant, parse_bucket_ms, parse_period
from acoca.gateway.problems import documented
from acoca.interfaces.records import Dimension, LedgerFilter, RowKey, Totals

_DIMENSIONS: tuple[Dimension, ...] = get_args(Dimension)
_PARAMETERS = {
    "consumer": "Only this consumer's answers, and the retrievals that it caused.",
    "provider": "Only this provider's retrievals.",
    "since": "From this second on: RFC 3339, a date, seconds since the epoch, or a duration ago, such as 1h.",
    "until": "Up to this second, and without it.",
    "by": "Adds `rows`, split by any of consumer, provider and sla, with commas between.",
    "bucket": "Adds `rows`, split by time: a duration of whole seconds, such as 5m.",
    "format": "json or csv. It overrides the Accept header.",
}
_EXAMPLE = {
    "queries": 100,
    "valid": 98,
    "earnings": 117.6,
    "penalties": 4,
    "retrievals": 12,
    "retrieval_cost": 4.8,
    "cache_cost": 0,
    "return": 108.8,
    "caused_retrievals": 12,
    "caused_cost": 4.8,
}
_ERRORS = {
    400: "A parameter is unknown or cannot be read, or there would be too many rows.",
    401: "No key, or a wrong one.",
    403: "A consumer asked for more than its own share.",
    503: "The records are out of reach.",
}
_HEADERS = {"Cache-Control": "no-store", "Vary": "Accept"}
_CSV_HEADERS = {**_HEADERS, "Content-Disposition": 'attachment; filename="acoca-ledger.csv"'}

_encode = msgspec.json.Encoder(decimal_format="number").encode


class _Sums(msgspec.Struct):
    queries: int
    valid: int
    earnings: Decimal
    penalties: Decimal
    retrievals: int
    retrieval_cost: Decimal
    cache_cost: Decimal
    return_: Decimal = msgspec.field(name="return")
    caused_retrievals: int
    caused_cost: Decimal


class LedgerRow(_Sums):
    """It has the keys that were asked for. One is null if the row's charges have none."""

    start: str | msgspec.UnsetType = msgspec.UNSET
    consumer: str | msgspec.UnsetType | None = msgspec.UNSET
    provider: str | msgspec.UnsetType | None = msgspec.UNSET
    sla: str | msgspec.UnsetType | None = msgspec.UNSET


class LedgerTotals(_Sums):
    """Money is exact to a millionth. `return` is the earnings, less the penalties and both costs.

    `caused_cost` is the part of providers' cost that consumers caused, and is not subtracted again.
    """

    rows: list[LedgerRow] | msgspec.UnsetType = msgspec.UNSET


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["billing"])
    parameters = [
        {"name": name, "in": "query", "description": text, "schema": {"type": "string", "minLength": 1}}
        for name, text in _PARAMETERS.items()
    ]
    content = {**json_content(LedgerTotals, _EXAMPLE), "text/csv": {"schema": {"type": "string"}}}

    @routes.get(
        "/v1/ledger",
        summary="Read the ledger",
        response_class=Response,
        responses={
            200: {"description": "The totals and any rows. CSV has the rows alone.", "content": content},
            **documented(_ERRORS),
        },
        openapi_extra={**KEYED, "parameters": parameters},
    )
    async def ledger(request: Request) -> Response:
        """The admin key sees everything, and a consumer's key its own share."""
        caller = gateway.caller(request.scope)
        asked = read_parameters(request.scope["query_string"], _PARAMETERS)
        where, by, bucket_s = (
            _allowed_filter(caller, asked, gateway.clock()),
            _dimensions(asked),
            _bucket_s(asked),
        )
        if _wants_csv(asked, ",".join(request.headers.getlist("accept"))):
            by = by if by or bucket_s else list(_DIMENSIONS)
            rows = await gateway.ledger.rows(where, by, bucket_s)
            body = await asyncio.to_thread(_as_csv, rows, ["start", *by] if bucket_s else by)
            return Response(body, media_type="text/csv", headers=_CSV_HEADERS)
        if by or bucket_s:
            rows = await gateway.ledger.rows(where, by, bucket_s)
            body = await asyncio.to_thread(_as_json, rows, ["start", *by] if bucket_s else by)
        else:
            body = _encode(LedgerTotals(*_sums(await gateway.ledger.totals(where))))
        return Response(body, media_type="application/json", headers=_HEADERS)

    return routes


def _allowed_filter(caller: Caller, asked: dict[str, str], now: float) -> LedgerFilter:
    consumer, provider = asked.get("consumer"), asked.get("provider")
    if caller.has_key and caller.admin == "no" and provider is None and consumer in (None, caller.consumer):
        consumer = caller.consumer
    else:
        caller.require_admin("Reading the ledger beyond a consumer's own share")
    return LedgerFilter(consumer, provider, *parse_period(asked, now))


def _dimensions(asked: dict[str, str]) -> list[Dimension]:
    names = [name.strip() for name in asked["by"].split(",")] if "by" in asked else []
    for name in names:
        if name not in _DIMENSIONS:
            raise BadRequest(f"The ledger cannot be split by {name[:100]!r}. {suggest(name, _DIMENSIONS)}")
    return [name for name in _DIMENSIONS if name in names]


def _bucket_s(asked: dict[str, str]) -> int | None:
    if "bucket" not in asked:
        return None
    bucket_s, rest_ms = divmod(parse_bucket_ms(asked["bucket"]), 1000)
    if rest_ms:
        raise BadRequest("'bucket' must be whole seconds, since charges are dated to the second.")
    return bucket_s


def _wants_csv(asked: dict[str, str], accept: str) -> bool:
    if "format" not in asked:
        return prefers_csv(accept)
    if asked["format"].lower() not in ("json", "csv"):
        raise BadRequest("'format' must be json or csv.")
    return asked["format"].lower() == "csv"


def _as_json(rows: Mapping[RowKey, Totals], keys: Sequence[str]) -> bytes:
    """The totals are summed from the rows, so the two agree even while charges come in."""
    totals = Totals(*map(sum, zip(*map(msgspec.structs.astuple, rows.values()), strict=True)))
    shown = [LedgerRow(*_sums(row), **_labels(key, keys)) for key, row in rows.items()]
    return _encode(LedgerTotals(*_sums(totals), rows=shown))


def _as_csv(rows: Mapping[RowKey, Totals], keys: Sequence[str]) -> bytes:
    header = [*keys, *(field.encode_name for field in msgspec.structs.fields(_Sums))]
    return to_csv(header, ([*_labels(key, keys).values(), *_sums(row)] for key, row in rows.items()))


def _labels(key: RowKey, keys: Sequence[str]) -> dict[str, Any]:
    shown = key._asdict() | {"start": None if key.start is None else format_instant(key.start * 1000)}
    return {name: shown[name] for name in keys}


def _sums(totals: Totals) -> tuple[int, int, Decimal, Decimal, int, Decimal, Decimal, Decimal, int, Decimal]:
    """In the order of `_Sums`."""
    return (
        totals.queries,
        totals.valid,
        to_decimal(totals.earnings_micros),
        to_decimal(totals.penalties_micros),
        totals.retrievals,
        to_decimal(totals.retrieval_cost_micros),
        to_decimal(totals.cache_cost_micros),
        to_decimal(totals.return_micros),
        totals.caused_retrievals,
        to_decimal(totals.caused_cost_micros),
    )
