"""The report of `acoca simulate`."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Callable, Iterator, Sequence

from acoca.domain.money import MICROS_PER_UNIT
from acoca.policies import AGENTS
from acoca.reports.charts import DASHES, PALETTE, Bar, Line, bar_chart, line_chart, stacked_chart
from acoca.reports.estimate import unsigned_if_zero
from acoca.reports.page import Html, page, section, table, tiles
from acoca.sim.comparison import Comparison, VariantResult
from acoca.sim.metrics import CURVE_POINTS
from acoca.sim.tables import BOUND, TABLES, cells, gains_in_money, label, money_style, summary, time_unit

_COLOURS = dict(zip(AGENTS, itertools.cycle(PALETTE)))


def comparison_report(comparison: Comparison) -> str:
    return page(f"Caching policies on {comparison.scenario}", summary(comparison), *_parts(comparison))


def _parts(comparison: Comparison) -> Iterator[Html]:
    ranked = sorted(comparison.results, key=lambda result: -result.figures["return"].mean)
    yield _headline(comparison, ranked[0])
    yield section(
        "Return",
        "Prices earned, less penalties, retrievals and rent. No policy can pass the dashed line, "
        "even knowing every query in advance" + (" and having no quota." if comparison.has_quota else "."),
        bar_chart(_bars(ranked, "return"), "total return", (BOUND, comparison.bound["return"].mean)),
        _table(comparison, "Return"),
    )
    yield section(
        "Where the money goes",
        "Loss is the shortfall from earning every price at no cost. "
        "An answer that is late, stale or refused forfeits its price and pays the penalty.",
        _losses(ranked),
        _table(comparison, "Answers"),
    )
    unit, unit_s = time_unit(comparison.duration_s)
    times = [comparison.duration_s / unit_s * step / CURVE_POINTS for step in range(CURVE_POINTS + 1)]
    yield section(
        "Loss over time",
        "Each agent in its best setting. A line that flattens under a steady load is an agent that learns.",
        line_chart(_lines(_best_of_each(ranked), times, _loss_curve), unit, "loss so far"),
    )
    if comparison.experiment.periods > 1:
        yield _long_run(comparison)
    yield section(
        "Service",
        "The hit rate counts reads of a source. The pessimistic return is money a query, "
        "on the worst terms of any SLA in the same window.",
        bar_chart(_bars(ranked, "probability_of_delay"), "probability of delay"),
        _table(comparison, "Service"),
    )
    yield section("Work", "What each policy asked of providers and of memory.", _table(comparison, "Work"))


def _headline(comparison: Comparison, best: VariantResult) -> Html:
    style = money_style(comparison)
    figures = [("Best return", f"{best.figures['return'].mean:{style}}", label(best.variant))]
    gains = gains_in_money(comparison, best)
    paced = ", paced" if comparison.experiment.unpaced_baseline else ""
    for name, baseline in ("gain_over_redirector", "no cache"), ("gain_over_cache_all", "caching everything"):
        if name in gains:
            gain = unsigned_if_zero(f"{gains[name].mean:+{style}}")
            figures.append(("Its gain", gain, f"more return than {baseline}{paced}"))
    figures.append(
        ("Clairvoyant bound", f"{comparison.bound['return'].mean:{style}}", "no policy earns more")
    )
    return tiles(figures)


def _table(comparison: Comparison, name: str) -> Html:
    return table(["policy", *(column.heading for column in TABLES[name])], cells(comparison, TABLES[name]))


def _bars(results: Sequence[VariantResult], figure: str) -> list[Bar]:
    return [Bar(label(r.variant), r.figures[figure], _COLOURS[r.variant.agent]) for r in results]


def _losses(results: Sequence[VariantResult]) -> Html:
    loss, retrievals, rent = (
        [result.figures[name].mean for result in results] for name in ("loss", "retrieval_cost", "cache_cost")
    )
    invalid = [whole - spent - rented for whole, spent, rented in zip(loss, retrievals, rent, strict=True)]
    layers = {"invalid answers": invalid, "retrievals": retrievals} | ({"rent": rent} if any(rent) else {})
    return stacked_chart([label(result.variant) for result in results], layers, "loss")


def _long_run(comparison: Comparison) -> Html:
    numbers, results = range(1, comparison.experiment.periods + 1), comparison.results
    returns = _lines(results, numbers, lambda result: result.by_period("pessimistic_return"))
    hit_rates = _lines(results, numbers, lambda result: result.by_period("hit_rate"))
    return section(
        "Period by period",
        "The cache and the agent live on from one period to the next.",
        line_chart(returns, "period", "pessimistic return"),
        line_chart(hit_rates, "period", "hit rate"),
    )


def _best_of_each(ranked: Sequence[VariantResult]) -> list[VariantResult]:
    return list({(r.variant.agent, r.variant.unpaced): r for r in reversed(ranked)}.values())


def _loss_curve(result: VariantResult) -> list[float]:
    steps = zip(*(run.loss_curve_micros for run in result.runs), strict=True)
    return [0.0, *(statistics.fmean(step) / MICROS_PER_UNIT for step in steps)]


def _lines(
    results: Sequence[VariantResult], xs: Sequence[float], ys: Callable[[VariantResult], list[float]]
) -> list[Line]:
    lines: list[Line] = []
    for result in results:
        colour = _COLOURS[result.variant.agent]
        dash = DASHES[sum(line.colour == colour for line in lines) % len(DASHES)]
        lines.append(Line(label(result.variant), xs, ys(result), colour, dash))
    return lines
