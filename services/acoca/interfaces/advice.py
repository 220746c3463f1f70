"""Advice on the configuration, as cache operations reports it."""

from __future__ import annotations

from msgspec import Struct

from acoca.domain.money import Micros


class Advice(Struct, frozen=True):
    """A `change` to the configuration, as one line of YAML, and what it would gain in a day.

    `calls` are those saved, and `answers` those made valid. All are extrapolated from `observed_s`.
    """

    kind: str
    subject: str
    title: str
    detail: str
    change: str
    money_micros: Micros
    calls: int
    answers: int
    observed_s: float


class AdviceReport(Struct, frozen=True):
    """The most money first. The providers in `collecting` have had too little traffic to tell."""

    advice: list[Advice]
    collecting: list[str]
