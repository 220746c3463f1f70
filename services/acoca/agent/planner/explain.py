"""Explanations of a plan, in words and money."""

from __future__ import annotations

import math

from acoca.agent.planner.forecast import Forecaster
from acoca.agent.planner.provider_model import CallTerms
from acoca.agent.planner.quotas.model import QuotaModel
from acoca.agent.planner.scheduler import Scheduler, is_worth_hiding
from acoca.agent.planner.source_state import RefreshPlan, SourceState
from acoca.domain.context import Source
from acoca.domain.quantities import format_duration
from acoca.interfaces.agent import Rationale

_SECONDS_AN_HOUR = 3600
_MAX_TIMERS_NAMED = 4
_MIN_RANDOM_SHARE = 0.1
_OVERDUE_PERIODS = 3
_MAX_LOSS_RATIO = 0.99
_UNPRICED = "no SLA prices a late answer, and a refresh would add too much to the bill"


class Explainer:
    """Says what is being done for a source, and changes nothing."""

    def __init__(self, forecaster: Forecaster, scheduler: Scheduler, quotas: QuotaModel) -> None:
        self._forecaster = forecaster
        self._scheduler = scheduler
        self._quotas = quotas

    def rationale_of(self, source: Source, now: float) -> Rationale:
        state = self._forecaster.demand.sources.get(source)
        quota = self._quota(source.provider, now)
        if state is None or (plan := state.plan) is None:
            why = "no query has retrieved it since the agent started"
            if state and state.sent_at:
                why = "the configuration has changed since its last plan"
            return Rationale(source, " ".join([f"Not planned yet: {why}.", *quota]))
        terms = self._forecaster.providers.terms(source.provider, plan.scarcity)
        ticks_per_s, tick_saving = self._scheduler.timer_demand(state, plan, terms)
        if not state.held:
            saving = _hourly(plan.saving + tick_saving)
            sentences = [f"Not cached: it was evicted or purged, or found no room. It would save {saving}."]
        else:
            sentences = self._timers(state, plan, now)
            is_notable = plan.period_s < math.inf or plan.queries_per_s > _MIN_RANDOM_SHARE * ticks_per_s
            if not sentences or is_notable:
                is_unpriced = bool(terms.is_unpriced.all())
                lead_in = "For other queries: " if sentences else ""
                text = self._random_queries(state, plan, now, is_unpriced=is_unpriced)
                sentences.append(lead_in + text[0].lower() + text[1:] if lead_in else text)
        # A tick costs a call whatever is done, unless the last one's value still serves it.
        misses_per_s, tick_stakes = self._tick_misses(state, plan, terms)
        tick_calls = terms.cost * misses_per_s
        return Rationale(
            source,
            " ".join([*sentences, *quota]),
            queries_per_s=plan.queries_per_s + ticks_per_s,
            latency_s=plan.cost_model.latency.typical_s,
            retrieving_per_s=plan.retrieving + tick_calls,
            loss_per_s=plan.retrieving + plan.lateness + tick_calls,
            on_demand_loss_per_s=plan.on_demand + tick_calls + tick_stakes,
            uncached_loss_per_s=plan.uncached + tick_calls + tick_saving,
        )

    def _timers(self, state: SourceState, plan: RefreshPlan, now: float) -> list[str]:
        timers = [(timer, place) for _, timer, place in self._forecaster.timers(state.source)]
        periods_s = sorted(timer.period_s for timer, _ in timers if timer.is_confirmed)
        coming = [each.at for each in state.ordered if each.at >= now]
        if not periods_s:
            return (
                [f"A client may be asking on a timer; {_next(coming[0] - now)}."] if timers and coming else []
            )
        named = ", ".join(list(dict.fromkeys(map(format_duration, periods_s)))[:_MAX_TIMERS_NAMED])
        who = "A client asks" if len(periods_s) == 1 else f"{len(periods_s)} clients ask"
        if coming:
            return [f"{who} every {named}; {_next(coming[0] - now)}."]
        if any(each.at < now for each in (*state.ordered, *state.begun)):
            return [f"{who} every {named}; a retrieval has just begun."]
        terms = self._forecaster.providers.terms(state.source.provider, 0)
        if not any(is_worth_hiding(plan.cost_model, terms, place) for _, place in timers):
            why = "the provider answers within the deadline"
        elif terms.is_unpriced.any():
            why = _UNPRICED
        else:
            why = "the next tick is not worth a call"
        why = self._scheduler.obstacle(state) or why
        for_whom = "" if plan.period_s == math.inf else " for that"
        return [f"{who} every {named}; nothing is retrieved ahead{for_whom}, since {why}."]

    def _random_queries(self, state: SourceState, plan: RefreshPlan, now: float, *, is_unpriced: bool) -> str:
        """The reason for how random queries are served. It quotes a comparison only if that supports it."""
        loss_per_s, rate = plan.retrieving + plan.lateness, f"At {plan.queries_per_s:.3g} queries a second"
        loss = _hourly(loss_per_s)
        if plan.period_s == math.inf:
            why = _UNPRICED if is_unpriced else "refreshing ahead would cost more than it saves"
            if plan.scarcity:
                why = "refreshing ahead is not worth the calls that it would take from the quota"
            kept = (
                f"{rate} that loses {loss}, against {_hourly(plan.uncached)} if it were not cached."
                if _is_visibly_less(loss_per_s, plan.uncached)
                else "Keeping it saves next to nothing, but can bridge an outage."
            )
            return f"Retrieved only on a miss, since {why}. {kept}"
        if obstacle := self._scheduler.obstacle(state):
            return f"Not refreshed ahead: {obstacle}."
        if (price := self._quotas.tightest(state.source.provider, now)) and not price.left(now):
            return f"Not refreshed ahead for now: its {price.usage.key} is used up."
        refreshed = f"Refreshed every {format_duration(plan.period_s)}"
        if plan.is_capped:
            if not (state.ordered or state.begun):
                return f"Not refreshed ahead for now: {_UNPRICED}."
            return (
                f"{refreshed}, which spares queries a wait for few more calls. "
                f"{rate} retrievals cost {_hourly(plan.retrieving)}."
            )
        every_s = max(plan.period_s, state.publishing.interval_s if state.publishing else 0.0)
        if (idle_s := now - state.sent_at) > _OVERDUE_PERIODS * (every_s + plan.cost_model.latency.slowest_s):
            return (
                f"A refresh is wanted every {format_duration(plan.period_s)}, but none has succeeded for "
                f"{format_duration(idle_s)}: the provider is failing, "
                "or a limit or a budget forbids the call."
            )
        if _is_visibly_less(loss_per_s, plan.on_demand):
            return (
                f"{refreshed}. {rate} that loses {loss} to retrievals "
                f"and late answers, against {_hourly(plan.on_demand)} if only misses were retrieved."
            )
        if any(state.groups.counts):  # `on_demand` leaves out what the others gain by it
            return f"{refreshed}, since queries read it with other sources, and need them all on time."
        return f"{refreshed}, which costs about as much as retrieving only misses."

    def _quota(self, provider: str, now: float) -> list[str]:
        if (price := self._quotas.tightest(provider, now)) is None:
            return []
        if not price.usage.calls:
            return [f"Its {price.usage.key} is less than the cost of one call."]
        left, band = f"{price.left(now):,} of {price.usage.calls:,} calls left", price.cutoff(now).band
        if not (band or price.left(now)):
            return [f"{left}."]
        if not band:
            return [f"{left}, which is enough."]
        if worth := self._quotas.bands.floors[band - 1]:
            return [f"{left}; a call is worth at least {worth:.2g}."]
        return [f"{left}, which is not enough for every miss."]

    def _tick_misses(self, state: SourceState, plan: RefreshPlan, terms: CallTerms) -> tuple[float, float]:
        """Without prefetching: the ticks a second that would miss, and the stakes that they would lose."""
        slas, stakes = self._forecaster.providers.slas, terms.stakes * plan.cost_model.too_slow
        misses_per_s = stakes_per_s = 0.0
        for stream, timer, place in self._forecaster.timers(state.source):
            apart_s = max(timer.period_s, float(slas.limits_s(stream.lifetimes_s[state.source])[place]))
            misses_per_s += 1 / apart_s
            stakes_per_s += float(stakes[place]) / len(stream.lifetimes_s) / apart_s
        return misses_per_s, stakes_per_s


def _next(in_s: float) -> str:
    return f"next retrieval in {format_duration(in_s)}"


def _is_visibly_less(per_s: float, other_per_s: float) -> bool:
    return per_s < _MAX_LOSS_RATIO * other_per_s and _hourly(per_s) != _hourly(other_per_s)


def _hourly(per_s: float) -> str:
    amount = per_s * _SECONDS_AN_HOUR
    return f"{amount:,.0f} an hour" if amount >= 100 else f"{amount:.2f} an hour"
