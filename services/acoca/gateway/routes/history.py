"""`/v1/history`: an attribute's values over time."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import Any

import msgspec
from fastapi import APIRouter, Request, Response

from acoca.config.catalog import Catalog, EntityType, build_catalog
from acoca.domain.errors import BadRequest, NotFound
from acoca.domain.suggest import suggest
from acoca.gateway.dependencies import Gateway
from acoca.gateway.openapi import KEYED, json_content
from acoca.gateway.parameters import read_parameters
from acoca.gateway.periods import format_instant, parse_bucket_ms, parse_period
from acoca.gateway.problems import documented
from acoca.interfaces.history import Instant, Reading, Series

DEFAULT_LIMIT = 1_000
MAX_LIMIT = 10_000

_END_MS = 10**15
_WHOLE_NUMBER = re.compile(r"[0-9]{1,15}")
_HOW_TO_ASK = "Ask for /v1/history?type=TYPE&id=ID&attribute=NAME."
_PARAMETERS = {
    "type": "The entity type. It may be left out if only one type has the attribute.",
    "id": "The entity's id. Either this or `entity` is required.",
    "entity": "Another name for `id`, as in a provider's entry.",
    "attribute": "The attribute.",
    "since": "From this time on: RFC 3339, a date, seconds since the epoch, or a duration ago, such as 1h.",
    "until": "Up to this time, and without it.",
    "last": f"Only the newest points of the period, at most {MAX_LIMIT}. They come on one page.",
    "bucket": "A duration, such as 5m. Gives `buckets` instead of `points`.",
    "limit": f"The points or buckets on a page: {DEFAULT_LIMIT} unless given, and at most {MAX_LIMIT}.",
    "cursor": "The `next` of the page before. Keep the other parameters as they were.",
}
_EXAMPLE = {
    "type": "CarPark",
    "id": "north",
    "attribute": "free",
    "unit": None,
    "points": [{"at": "2026-03-01T12:00:00Z", "value": 41, "provider": "parks"}],
    "next": None,
}
_ERRORS = {
    400: "A parameter is missing, unknown or cannot be read, or the attribute is static.",
    401: "No key, or a wrong one.",
    404: "History is switched off.",
    429: "The consumer's rate_limit is reached.",
    503: "History is out of reach, or too many are reading it.",
}


class HistoryPoint(msgspec.Struct):
    """`at` is the reading's own time."""

    at: str
    value: Any
    provider: str


class HistoryBucket(msgspec.Struct):
    """`count` is of all its points. `min`, `max` and `mean` are of the numbers among them."""

    start: str
    count: int
    min: float | None
    max: float | None
    mean: float | None
    last: Any


class HistoryPage(msgspec.Struct, kw_only=True):
    """It has `points` or `buckets`, oldest first. `next` is null on the last page."""

    type: str
    id: str
    attribute: str
    unit: str | None
    points: list[HistoryPoint] | msgspec.UnsetType = msgspec.UNSET
    buckets: list[HistoryBucket] | msgspec.UnsetType = msgspec.UNSET
    next: str | None = None


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["history"])
    schema = {"type": "string", "minLength": 1}
    parameters = [
        {"name": name, "in": "query", "description": text, "required": name == "attribute", "schema": schema}
        for name, text in _PARAMETERS.items()
    ]

    @routes.get(
        "/v1/history",
        summary="Read an attribute over time",
        response_class=Response,
        responses={
            200: {"description": "One page.", "content": json_content(HistoryPage, _EXAMPLE)},
            **documented(_ERRORS),
        },
        openapi_extra={**KEYED, "parameters": parameters},
    )
    async def history(request: Request) -> Response:
        """What the platform has retrieved. Reading it calls no provider, and is not billed."""
        caller = gateway.caller(request.scope)
        if caller.rate_limit:
            gateway.rate_limits.spend(caller.consumer, caller.rate_limit)
        if not gateway.config.current.history.enabled:
            raise NotFound("History is switched off (history.enabled).")
        page = await _page(gateway, read_parameters(request.scope["query_string"], _PARAMETERS))
        body = msgspec.json.encode(page)
        return Response(body, media_type="application/json", headers={"Cache-Control": "no-store"})

    return routes


async def _page(gateway: Gateway, asked: dict[str, str]) -> HistoryPage:
    if "attribute" not in asked:
        raise BadRequest(f"The parameter 'attribute' is required. {_HOW_TO_ASK}")
    entity, attribute = _entity_id(asked), asked["attribute"]
    owner = _type_of(attribute, asked.get("type"), build_catalog(gateway.config.current.providers))
    if not any(provider.has_history(attribute) for provider in owner.providers.values()):
        raise BadRequest(f"'{attribute}' is static, so it has no history. A query gives its value.")
    series = Series(owner.name, entity, attribute)
    page = HistoryPage(type=owner.name, id=entity, attribute=attribute, unit=owner.attributes[attribute].unit)
    now = gateway.clock()
    (since_ms, until_ms), limit = _period_ms(asked, now), _count("limit", asked)
    if "last" in asked:
        if others := [name for name in ("bucket", "limit", "cursor") if name in asked]:
            raise BadRequest(f"'last' gives one page of points, so it cannot go with '{others[0]}'.")
        points = await gateway.history.newest(series, since_ms, until_ms, _count("last", asked), _to_ms(now))
        page.points, next_ms = _shown(points), None
    elif "bucket" in asked:
        bucket_ms = parse_bucket_ms(asked["bucket"])
        buckets, next_ms = await gateway.history.buckets(series, since_ms, until_ms, limit, bucket_ms)
        page.buckets = [
            HistoryBucket(format_instant(each.start_ms), each.count, each.min, each.max, each.mean, each.last)
            for each in buckets
        ]
    else:
        points, next_ms = await gateway.history.points(series, since_ms, until_ms, limit)
        page.points = _shown(points)
    page.next = None if next_ms is None else str(next_ms)
    return page


def _shown(points: list[Reading]) -> list[HistoryPoint]:
    return [HistoryPoint(format_instant(each.at_ms), each.value, each.provider) for each in points]


def _entity_id(asked: dict[str, str]) -> str:
    given = {asked[name] for name in ("id", "entity") if name in asked}
    if not given:
        raise BadRequest(f"The parameter 'id' is required. {_HOW_TO_ASK}")
    if len(given) > 1:
        raise BadRequest("'id' and 'entity' name different entities. Give one of them.")
    return given.pop()


def _type_of(attribute: str, name: str | None, catalog: Catalog) -> EntityType:
    if name is not None and name not in catalog:
        raise BadRequest(f"Unknown type {name[:100]!r}. {suggest(name, catalog)}")
    candidates = list(catalog.values()) if name is None else [catalog[name]]
    owners = [each for each in candidates if attribute in each.attributes]
    if not owners:
        known = (other for each in candidates for other in each.attributes)
        raise BadRequest(f"Unknown attribute {attribute[:100]!r}. {suggest(attribute, known)}")
    if len(owners) > 1:
        names = ", ".join(each.name for each in owners)
        raise BadRequest(f"Several types have '{attribute}'. Give 'type' as one of: {names}.")
    return owners[0]


def _period_ms(asked: dict[str, str], now: float) -> tuple[Instant, Instant]:
    since, until = parse_period(asked, now)
    cursor = asked.get("cursor", "0")
    if not _WHOLE_NUMBER.fullmatch(cursor):
        raise BadRequest("'cursor' is not the 'next' of an earlier page.")
    return max(_to_ms(since or 0), int(cursor)), _END_MS if until is None else _to_ms(until)


def _to_ms(instant: float) -> Instant:
    """Through decimals, so that a point's own `at` names exactly that point."""
    return math.ceil(Decimal(str(instant)) * 1000)


def _count(name: str, asked: dict[str, str]) -> int:
    written = asked.get(name, str(DEFAULT_LIMIT))
    if not (_WHOLE_NUMBER.fullmatch(written) and 1 <= int(written) <= MAX_LIMIT):
        raise BadRequest(f"'{name}' must be a whole number from 1 to {MAX_LIMIT}.")
    return int(written)
