"""A comparison in words and cells, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from acoca.domain.money import MICROS_PER_UNIT
from acoca.domain.quantities import format_duration
from acoca.reports.estimate import Estimate, estimate
from acoca.sim.comparison import Comparison, VariantResult, baselines_of
from acoca.sim.experiment import Variant

BOUND = "clairvoyant bound"

_MONEY, _GAIN = "money", "gain"


class MetricColumn(NamedTuple):
    heading: str
    figure: str
    style: str


TABLES: Mapping[str, Sequence[MetricColumn]] = {
    "Return": (
        MetricColumn("return", "return", _MONEY),
        MetricColumn("loss", "loss", _MONEY),
        MetricColumn("gain over redirector", "gain_over_redirector", _GAIN),
        MetricColumn("gain over cache-all", "gain_over_cache_all", _GAIN),
    ),
    "Answers": (
        MetricColumn("valid", "valid", ",.0f"),
        MetricColumn("late", "late", ",.0f"),
        MetricColumn("stale", "stale", ",.0f"),
        MetricColumn("refused", "refused", ",.0f"),
    ),
    "Service": (
        MetricColumn("hit rate", "hit_rate", ".3f"),
        MetricColumn("response time, s", "response_time", ".3f"),
        MetricColumn("probability of delay", "probability_of_delay", ".3f"),
        MetricColumn("pessimistic return", "pessimistic_return", ".2f"),
    ),
    "Work": (
        MetricColumn("queries a second", "throughput", ".3g"),
        MetricColumn("retrievals", "retrievals", ",.0f"),
        MetricColumn("cache cost", "cache_cost", _MONEY),
        MetricColumn("entity evictions", "entity_evictions", ",.0f"),
        MetricColumn("attribute evictions", "attribute_evictions", ",.0f"),
    ),
}


def label(variant: Variant) -> str:
    settings = variant.memory, variant.eviction, variant.epsilon and f"ε {variant.epsilon}"
    return ", ".join([variant.agent, *filter(None, settings), *(["unpaced"] if variant.unpaced else [])])


def money_style(comparison: Comparison) -> str:
    """Enough decimals for three digits of the largest loss."""
    largest = max(result.figures["loss"].mean for result in comparison.results)
    decimals = next((places for places in range(6) if largest >= 10 ** (2 - places)), 6)
    return f",.{decimals if largest else 2}f"


def gains_in_money(comparison: Comparison, result: VariantResult) -> dict[str, Estimate]:
    """The rise in return over each baseline, seed by seed. As a share of a return near 0, it says nothing."""
    runs = {each.variant: each.runs for each in comparison.results}
    return {
        name: estimate(
            [
                (own.totals.return_micros - base.totals.return_micros) / MICROS_PER_UNIT
                for own, base in zip(result.runs, runs[baseline], strict=True)
            ]
        )
        for name, baseline in baselines_of(result.variant, runs).items()
    }


def cells(comparison: Comparison, columns: Sequence[MetricColumn]) -> list[list[str]]:
    """A row for each variant, and one for the bound if it has a figure here. The first cell is the label."""
    rows: list[tuple[str, Mapping[str, Estimate]]] = [
        (label(r.variant), {**r.figures, **gains_in_money(comparison, r)}) for r in comparison.results
    ]
    if any(column.figure in comparison.bound for column in columns):
        rows.append((BOUND, comparison.bound))
    money = money_style(comparison)
    styles = [{_MONEY: money, _GAIN: f"+{money}"}.get(column.style, column.style) for column in columns]
    return [
        [name]
        + [
            figures[column.figure].show(style) if column.figure in figures else ""
            for column, style in zip(columns, styles, strict=True)
        ]
        for name, figures in rows
    ]


def time_unit(duration_s: float) -> tuple[str, int]:
    """A unit that suits the duration, and its seconds."""
    units = ("days", 86_400), ("hours", 3_600), ("minutes", 60)
    return next((unit for unit in units if duration_s >= 3 * unit[1]), ("seconds", 1))


def summary(comparison: Comparison) -> str:
    experiment = comparison.experiment
    queries, seeds = comparison.results[0].figures["queries"].mean, len(experiment.seeds)
    periods = f", in {experiment.periods} periods" if experiment.periods > 1 else ""
    sentences = [f"{queries:,.0f} queries over {format_duration(comparison.duration_s)}{periods}."]
    sized = {"limited": "limited memory", "scalable": "a unit of scalable memory"}
    if memories := [sized[memory] for memory in sized if memory in experiment.memories]:
        holds = f"{' or '.join(memories)} holds {comparison.unit:,}"
        sentences.append(f"Entities read: {comparison.entities:,}, of which {holds}.")
    sentences.append(f"Means of {seeds} seeds ± 95% confidence." if seeds > 1 else "One seed.")
    if experiment.unpaced_baseline:
        sentences.append("Quotas are paced, except in the rows marked unpaced.")
    if comparison.has_quota:
        sentences.append("The bound ignores quotas, so it may be far out of reach.")
    return " ".join(sentences)
