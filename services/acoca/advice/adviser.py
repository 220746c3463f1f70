"""Keeps the traffic log, and reports the changes that would gain enough."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from math import inf

from acoca.advice.proposal import Proposal
from acoca.advice.rules import RULES
from acoca.advice.traffic import Traffic, TrafficLog
from acoca.advice.trial import Gain, ProviderTrial
from acoca.config import Config, LiveConfig
from acoca.domain.clock import Clock
from acoca.interfaces.advice import Advice, AdviceReport
from acoca.singleflight import SingleFlight

MAX_ADVICE = 50

_LEAST_READS = 100
_LEAST_RETRIEVALS = 5
_KEPT_S = 10.0
_KEPT_PER_SECOND_OF_WORK_S = 20
_NEARLY_AS_GOOD = 0.8
_MAX_DETAILS = 3

_Found = list[tuple[Proposal, Gain]]


class Adviser:
    """Keeps the traffic log. Advice is worked out only when asked for, and then kept for a while."""

    def __init__(self, config: LiveConfig, clock: Clock) -> None:
        self.log = TrafficLog(config.current)
        self._config = config
        self._clock = clock
        self._runs: SingleFlight[None, AdviceReport] = SingleFlight()
        self._kept = AdviceReport([], [])
        self._kept_from, self._kept_until = inf, -inf
        config.follow(self._reconfigure)

    def _reconfigure(self, config: Config) -> None:
        self.log.reconfigure(config)
        self._kept_until = -inf

    async def report(self) -> AdviceReport:
        if self._kept_from <= self._clock() < self._kept_until:
            return self._kept
        return await self._runs.do(None, self._advise)

    def cancel(self) -> None:
        self._runs.cancel()

    async def _advise(self) -> AdviceReport:
        config, began_at = self._config.current, self._clock()
        trials, collecting = [], []
        found: dict[tuple[str, str], _Found] = {}
        for name in self.log.providers:
            if self._config.current is not config:
                return await self._advise()
            if (traffic := self.log.traffic(name, self._clock())) is None:
                continue
            if traffic.retrievals and traffic.is_long_enough:
                trials.append(ProviderTrial(traffic, config))
            if _is_enough(traffic):
                for about, alternatives in (await _worthwhile(trials[-1], config)).items():
                    found.setdefault(about, []).append(_mildest(alternatives))
            else:
                collecting.append(name)
            await asyncio.sleep(0)
        advice = [each for (kind, _), parts in found.items() if (each := await _advice(kind, parts, trials))]
        advice.sort(key=lambda each: (-each.money_micros, -each.answers, each.kind, each.subject))
        report, now = AdviceReport(advice[:MAX_ADVICE], sorted(collecting)), self._clock()
        if self._config.current is config:
            self._kept, self._kept_from = report, now
            self._kept_until = now + max(_KEPT_S, _KEPT_PER_SECOND_OF_WORK_S * (now - began_at))
        return report


def _is_enough(traffic: Traffic) -> bool:
    return (
        traffic.is_long_enough
        and traffic.reads.total() >= _LEAST_READS
        and traffic.retrievals >= _LEAST_RETRIEVALS
    )


async def _worthwhile(trial: ProviderTrial, config: Config) -> dict[tuple[str, str], _Found]:
    """The proposals that gain enough, by kind and subject."""
    found: dict[tuple[str, str], _Found] = {}
    for kind, rule in RULES.items():
        for proposal in rule(trial.traffic, config):
            if gain := await trial.if_worthwhile(proposal):
                found.setdefault((kind, proposal.subject), []).append((proposal, gain))
    return found


def _mildest(alternatives: _Found) -> tuple[Proposal, Gain]:
    """The first that is nearly as good as the best."""
    best = max(gain for _, gain in alternatives)
    figure = 0 if best.money_micros > 0 else 1
    return next(
        each for each in alternatives if each[1] is best or each[1][figure] >= _NEARLY_AS_GOOD * best[figure]
    )


async def _advice(kind: str, parts: _Found, trials: Sequence[ProviderTrial]) -> Advice | None:
    """Several providers' proposals as one. None if one that is meant to save loses more at the others."""
    parts.sort(key=lambda part: part[1], reverse=True)
    proposals = [proposal for proposal, _ in parts]
    chosen, gains = max(proposals, key=lambda proposal: proposal.extent), [gain for _, gain in parts]
    if chosen.subject in chosen.variation.slas:  # it bears on every provider that is read under the SLA
        gains = [await each.gain(chosen) for each in trials if each.traffic.reads[chosen.subject]]
    money_micros = _estimate(sum(gain.money_micros for gain in gains))
    if money_micros < 0 and not (chosen.for_answers or chosen.for_quota):
        return None
    details = [proposal.detail for proposal in proposals[:_MAX_DETAILS]]
    if more := len(proposals) - len(details):
        details.append(f"The same holds for {more} more.")
    return Advice(
        kind,
        chosen.subject,
        chosen.title,
        " ".join(details),
        chosen.change,
        money_micros,
        _estimate(sum(gain.calls for gain in gains)),
        _estimate(sum(gain.answers for gain in gains)),
        min(gain.observed_s for gain in gains),
    )


def _estimate(figure: float) -> int:
    """The figure to three significant digits, since it is no more exact than that."""
    return round(float(f"{figure:.3g}"))
