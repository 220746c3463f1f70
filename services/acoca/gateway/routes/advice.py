"""`GET /v1/advice`: what is wrong now, and which changes to the configuration would pay."""

from __future__ import annotations

from decimal import Decimal

import msgspec
from fastapi import APIRouter, Request, Response
from msgspec import Struct

from acoca.advice.problems import problems_in
from acoca.advice.problems.state import Severity
from acoca.domain.money import to_decimal
from acoca.gateway.dependencies import Gateway
from acoca.gateway.monitoring.platform_state import Survey, survey
from acoca.gateway.openapi import KEYED, json_content
from acoca.gateway.parameters import read_parameters
from acoca.gateway.periods import format_instant
from acoca.gateway.problems import documented
from acoca.singleflight import SingleFlight

_ERRORS = {400: "It takes no parameters.", 401: "No key, or a wrong one.", 403: "It is not the admin key."}
_EXAMPLE = {
    "at": "2026-03-01T12:00:00Z",
    "currency": "EUR",
    "problems": [],
    "advice": [
        {
            "kind": "max_age",
            "subject": "gold",
            "title": "Accept values up to 10 s older under the SLA 'gold'",
            "detail": "Those of 'parks' could be 20 s old, instead of 10 s.",
            "change": "slas: {gold: {max_age: 20s}}",
            "per_day": {"money": 41.5, "calls": 4150, "answers": 0},
            "observed": 1800,
            "runs_out_at": None,
        }
    ],
    "collecting": [],
    "unchecked": [],
}

_encode = msgspec.json.Encoder(decimal_format="number").encode


class CurrentProblem(Struct):
    """Something that is wrong. `since` is null if it is not known, or has yet to happen.

    `runs_out_at` is for a quota or a budget.
    """

    kind: str
    severity: Severity
    subject: str
    title: str
    detail: str
    since: str | None
    runs_out_at: str | None


class DailyGain(Struct):
    """Money and calls saved, and answers made valid. Any may be negative."""

    money: Decimal
    calls: int
    answers: int


class AdvisedChange(Struct):
    """A `change`, as one line of YAML, and its gain `per_day`, judging by `observed` seconds of traffic."""

    kind: str
    subject: str
    title: str
    detail: str
    change: str
    per_day: DailyGain
    observed: int
    runs_out_at: str | None


class AdviceReply(Struct):
    """The providers in `collecting` have had too little traffic. What is `unchecked` could not be read."""

    at: str
    currency: str | None
    problems: list[CurrentProblem]
    advice: list[AdvisedChange]
    collecting: list[str]
    unchecked: list[str]


def router(gateway: Gateway) -> APIRouter:
    routes = APIRouter(tags=["health"])
    surveys: SingleFlight[None, Survey] = SingleFlight()
    found = {"description": "Problems and advice.", "content": json_content(AdviceReply, _EXAMPLE)}

    @routes.get(
        "/v1/advice",
        summary="See what is wrong or wasteful",
        response_class=Response,
        responses={200: found, **documented(_ERRORS)},
        openapi_extra=KEYED,
    )
    async def advice(request: Request) -> Response:
        """The worst and the costliest come first. It answers while other parts are down."""
        gateway.caller(request.scope).require_admin("Reading advice")
        read_parameters(request.scope["query_string"], ())
        reply = _reply(await surveys.do(None, lambda: survey(gateway)))
        return Response(_encode(reply), media_type="application/json", headers={"Cache-Control": "no-store"})

    return routes


def _reply(found: Survey) -> AdviceReply:
    problems = [
        CurrentProblem(
            each.kind,
            each.severity,
            each.subject,
            each.title,
            each.detail,
            _time(each.since),
            _time(each.runs_out_at),
        )
        for each in problems_in(found.state)
    ]
    runs_out_at = {each.subject: each.runs_out_at for each in problems if each.kind == "quota"}
    advice = [
        AdvisedChange(
            each.kind,
            each.subject,
            each.title,
            each.detail,
            each.change,
            DailyGain(to_decimal(each.money_micros), each.calls, each.answers),
            round(each.observed_s),
            runs_out_at.get(each.subject) if each.kind == "pace" else None,
        )
        for each in found.advice.advice
    ]
    at, currency = format_instant(int(found.state.now) * 1000), found.state.config.currency
    return AdviceReply(at, currency, problems, advice, found.advice.collecting, found.unchecked)


def _time(at: float | None) -> str | None:
    return None if at is None else format_instant(int(at) * 1000)
