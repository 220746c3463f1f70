"""Runs an experiment, and sums it up over its seeds."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from acoca.domain.errors import ConfigError
from acoca.domain.money import MICROS_PER_UNIT
from acoca.reports.estimate import Estimate, estimate, gain
from acoca.sim.bound import Bound, clairvoyant_bound
from acoca.sim.experiment import REDIRECTOR, Experiment, Variant
from acoca.sim.load import MAX_QUERIES, draw_timeline
from acoca.sim.metrics import Metrics
from acoca.sim.needs import sizes_read, sources_read_by
from acoca.sim.run import simulate
from acoca.sim.scenario import Scenario
from acoca.sim.workers import run_all

FORMAT_VERSION = 1

_FIGURES: Mapping[str, Callable[[Metrics], float]] = {
    "return": lambda run: run.totals.return_micros / MICROS_PER_UNIT,
    "loss": lambda run: run.loss_micros / MICROS_PER_UNIT,
    "pessimistic_return": lambda run: run.pessimistic_return,
    "hit_rate": lambda run: run.hit_rate,
    "response_time": lambda run: run.response_time_s,
    "probability_of_delay": lambda run: run.probability_of_delay,
    "throughput": lambda run: run.throughput_per_s,
    "queries": lambda run: run.totals.queries,
    "valid": lambda run: run.totals.valid,
    "late": lambda run: run.invalid.late,
    "stale": lambda run: run.invalid.stale,
    "refused": lambda run: run.invalid.refused,
    "earnings": lambda run: run.totals.earnings_micros / MICROS_PER_UNIT,
    "penalties": lambda run: run.totals.penalties_micros / MICROS_PER_UNIT,
    "retrievals": lambda run: run.totals.retrievals,
    "retrieval_cost": lambda run: run.totals.retrieval_cost_micros / MICROS_PER_UNIT,
    "cache_cost": lambda run: run.totals.cache_cost_micros / MICROS_PER_UNIT,
    "entity_evictions": lambda run: run.evictions.entities,
    "attribute_evictions": lambda run: run.evictions.attributes,
}


@dataclass(frozen=True, slots=True)
class VariantResult:
    """`runs` has one for each seed. `figures` are under their names in the JSON; a gain may be absent."""

    variant: Variant
    runs: Sequence[Metrics]
    figures: Mapping[str, Estimate]

    def by_period(self, figure: str) -> list[float]:
        """A field of `PeriodMetrics`, as a mean over the seeds."""
        periods = zip(*(run.periods for run in self.runs), strict=True)
        return [statistics.fmean(getattr(seed, figure) for seed in period) for period in periods]


@dataclass(frozen=True, slots=True)
class Comparison:
    """`entities` and `duration_s` are those of the first seed. `bound` has `return` and `loss`."""

    scenario: str
    experiment: Experiment
    entities: int
    unit: int
    duration_s: float
    results: Sequence[VariantResult]
    bounds: Sequence[Bound]
    has_quota: bool

    @property
    def bound(self) -> dict[str, Estimate]:
        return {
            "return": estimate([bound.return_micros / MICROS_PER_UNIT for bound in self.bounds]),
            "loss": estimate([bound.loss_micros / MICROS_PER_UNIT for bound in self.bounds]),
        }

    def as_json(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "scenario": self.scenario,
            "seeds": list(self.experiment.seeds),
            "periods": self.experiment.periods,
            "entities": self.entities,
            "capacity": self.unit,
            "bound": {
                **{name: figure._asdict() for name, figure in self.bound.items()},
                "ignores_quota": self.has_quota,
                "runs": [{"return": bound.return_micros / MICROS_PER_UNIT} for bound in self.bounds],
            },
            "results": [_result_json(result) for result in self.results],
        }


def _result_json(result: VariantResult) -> dict[str, Any]:
    return {
        **result.variant._asdict(),
        **dict.fromkeys(["gain_over_redirector", "gain_over_cache_all"]),
        **{name: figure._asdict() for name, figure in result.figures.items()},
        "runs": [
            {name: read(run) for name, read in _FIGURES.items()}
            | {"periods": [period._asdict() for period in run.periods]}
            for run in result.runs
        ],
    }


def count_runs(experiment: Experiment) -> int:
    """How often `compare` will call `on_run`."""
    return (len(experiment.variants()) + 1) * len(experiment.seeds)


def compare(
    scenario: Scenario, experiment: Experiment, jobs: int = 1, on_run: Callable[[], None] = lambda: None
) -> Comparison:
    seeds, periods, variants = experiment.seeds, experiment.periods, experiment.variants()
    if (expected := scenario.load.expected_queries * periods) > MAX_QUERIES:
        raise ConfigError(
            f"That comes to {expected:,.0f} queries a run, and the limit is {MAX_QUERIES:,}. "
            "Lower the rate, the duration or --periods."
        )
    first = draw_timeline(scenario.load, seeds[0], periods)
    sizes = sizes_read(scenario, sources_read_by(scenario, (one.ask for one in first.arrivals)).values())
    unit = experiment.unit(sizes)
    tasks: list[Callable[[], Any]] = []
    for seed in seeds:
        for variant in variants:
            cache = experiment.cache(variant, scenario.config.cache, unit)
            sharing = variant.epsilon != "reset"
            world = scenario.unpaced() if variant.unpaced else scenario
            tasks.append(partial(simulate, world, cache, seed, periods=periods, share_epsilon=sharing))
        tasks.append(partial(_bound, scenario, seed, periods))
    outcomes, stride = run_all(tasks, jobs, on_run), len(variants) + 1
    runs = {variant: outcomes[place::stride] for place, variant in enumerate(variants)}
    results = [VariantResult(variant, runs[variant], _figures(variant, runs)) for variant in variants]
    bounds = outcomes[stride - 1 :: stride]
    duration_s = first.period_ends_s[-1]
    return Comparison(
        scenario.name, experiment, sum(sizes), unit, duration_s, results, bounds, scenario.has_quota
    )


def _bound(scenario: Scenario, seed: int, periods: int) -> Bound:
    return clairvoyant_bound(scenario, draw_timeline(scenario.load, seed, periods).arrivals)


def _figures(variant: Variant, runs: Mapping[Variant, Sequence[Metrics]]) -> dict[str, Estimate]:
    figures = {name: estimate([read(run) for run in runs[variant]]) for name, read in _FIGURES.items()}
    returns = [run.totals.return_micros for run in runs[variant]]
    for name, baseline in baselines_of(variant, runs).items():
        if (gained := gain(returns, [run.totals.return_micros for run in runs[baseline]])) is not None:
            figures[name] = gained
    return figures


def baselines_of(variant: Variant, compared: Collection[Variant]) -> dict[str, Variant]:
    """Those of `compared` that its gains are measured against, by the gain's name."""
    baselines = {"gain_over_redirector": REDIRECTOR, "gain_over_cache_all": variant.cache_all}
    return {name: each for name, each in baselines.items() if each != variant and each in compared}
