"""`acoca simulate`: compare caching policies on virtual time."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click
from click.core import ParameterSource

from acoca.domain.errors import ConfigError
from acoca.domain.suggest import suggest
from acoca.policies import AGENTS, EVICTORS
from acoca.reports.report_file import check_report_path

if TYPE_CHECKING:
    from acoca.sim.experiment import Experiment
    from acoca.sim.scenario import Scenario

_FILE = click.Path(path_type=Path, readable=False)
_DEFAULT_AGENTS = ("planner", "statistical")
_CONFIG_FLAGS = ("query", "rate", "duration", "entities")
_TRACE_FLAGS = ("time_column", "key_column", "cost", "lifetime", "freshness", "deadline", "price", "penalty")
_PROXY_FLAGS = ("max_age", "cost", "rate_limit", "budget")
_MAX_AGES = ("10s", "1m", "10m", "1h")
_NEEDS = (
    dict.fromkeys(_CONFIG_FLAGS, ("config",))
    | dict.fromkeys(_TRACE_FLAGS + _PROXY_FLAGS, ("trace",))
    | {"latency": ("config", "trace")}
)


def _option(flag: str, metavar: str, text: str, **more: Any) -> Callable[[Any], Any]:
    return click.option(flag, metavar=metavar, help=text, show_default=True, **more)


@click.command("simulate")
@_option("--scenario", "NAME|FILE", "city (the default), rush, day, zipf, dashboards, quota, or a file.")
@_option("--config", "FILE", "A platform's configuration. Its URLs are never called.", type=_FILE)
@_option("--trace", "FILE", "An access log, or CSV with a time and a key. It may be gzipped.", type=_FILE)
@_option(
    "--agent",
    "NAMES",
    f"{', '.join(AGENTS)}, or all. By default, {' and '.join(_DEFAULT_AGENTS)}. "
    "cache-all and redirector always run.",
    multiple=True,
)
@_option(
    "--eviction",
    "NAMES",
    f"default (each agent's own), {', '.join(EVICTORS)}, or all.",
    multiple=True,
)
@_option("--memory", "NAMES", "limited and scalable (the default), unlimited, or all.", multiple=True)
@_option("--capacity", "N|N%", "Entities in limited memory, and in a unit of scalable.  [default: 37.5%]")
@_option("--rent", "RATE", "For a unit of scalable memory, such as 5/h.  [default: none]")
@_option(
    "--set",
    "KEY=VALUE",
    "A key under cache.learning or cache.heuristics, such as learning.reward=paper. Repeatable.",
    multiple=True,
)
@_option("--seeds", "N", "How many seeds to run.", type=click.IntRange(1, 1000), default=3)
@_option("--seed", "N", "The first seed.", type=int, default=1)
@_option("--periods", "N", "Consecutive periods on one agent.", type=click.IntRange(1, 1000), default=1)
@_option("--epsilon", "NAMES", "Between periods, ε is shared (the default), reset, or all.", multiple=True)
@_option("--jobs", "N", "Processes.  [default: one a core, up to 8]", type=click.IntRange(1, 256))
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
@_option("--html", "FILE", "Also write a report with charts.", type=_FILE)
@_option(
    "--latency",
    "[PROVIDER=]TIME[..TIME]",
    "With --config or --trace. Repeatable.  [default: 800ms..1.2s]",
    multiple=True,
)
@_option("--query", "FILE", "With --config: a CDQL query. Repeatable.", type=_FILE, multiple=True)
@_option("--rate", "N", "With --config: queries a second.", type=float, default=2.5)
@_option("--duration", "TIME", "With --config: of the load.", default="10m")
@_option("--entities", "[PROVIDER=]N", "With --config: in a list. Repeatable.  [default: 20]", multiple=True)
@_option("--time-column", "NAME|N", "With --trace.  [default: detected]")
@_option("--key-column", "NAME|N", "With --trace.  [default: detected]")
@_option("--cost", "MONEY", "With --trace: of a retrieval. An access log has no default.", default="0.3")
@_option("--max-age", "TIME", f"With an access log: as for acoca proxy.  [default: {', '.join(_MAX_AGES)}]")
@_option("--rate-limit", "RATE", "With an access log: as for acoca proxy.")
@_option("--budget", "RATE", "With an access log: as for acoca proxy.")
@_option("--lifetime", "TIME", "With --trace: of a value.", default="5m")
@_option("--freshness", "0..1", "With --trace: the SLA's.", default="0.5")
@_option("--deadline", "TIME", "With --trace: the SLA's.", default="500ms")
@_option("--price", "MONEY", "With --trace: of a valid answer.", default="1")
@_option("--penalty", "MONEY", "With --trace: for any other.", default="1")
def command(as_json: bool, html: Path | None, jobs: int | None, **flags: Any) -> None:
    """Compare caching policies by running the real services on virtual time.

    Every combination of agent, eviction and memory meets the same queries, and is set beside a bound that
    no policy can pass. NAMES are separated by commas. For an access log of nginx or Apache, it says what
    `acoca proxy` would have saved.

    \b
      acoca simulate --scenario day --html day.html
      acoca simulate --config acoca.yaml --rate 10 --latency 300ms..2s
      acoca simulate --trace requests.csv --lifetime 10m --cost 0.05
      acoca simulate --trace access.log.gz --max-age 10m --cost 0.0015
    """
    _check_flags(flags, html)

    from acoca.sim.access_log import is_access_log
    from acoca.sim.trace import trace_text

    trace = "" if flags["trace"] is None else trace_text(flags["trace"])
    if is_access_log(trace) and not (flags["time_column"] or flags["key_column"]):
        _show_saving(trace, flags, as_json)
    else:
        from acoca.sim.flags import with_settings

        _compare(with_settings(_scenario(flags, trace), flags["set"]), flags, as_json, html, jobs)


def _given() -> list[str]:
    context = click.get_current_context()
    source_of = context.get_parameter_source
    return [name for name in context.params if source_of(name) is not ParameterSource.DEFAULT]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _show_saving(text: str, flags: dict[str, Any], as_json: bool) -> None:
    from acoca.cli.views import log_saving
    from acoca.sim.access_log import read_access_log
    from acoca.sim.flags import ProxyFlags
    from acoca.sim.log_replay import replay

    if others := [name for name in _given() if name not in (*_PROXY_FLAGS, "trace", "as_json")]:
        taken = ", ".join(map(_flag, _PROXY_FLAGS))
        raise ConfigError(f"{_flag(others[0])} does not apply to an access log, which takes {taken}.")
    given = {name: flags[name] if name in _given() else None for name in _PROXY_FLAGS}
    max_ages = _MAX_AGES if given["max_age"] is None else [given["max_age"]]
    proxies = {max_age: ProxyFlags.of(given | {"max_age": max_age}) for max_age in max_ages}
    log = read_access_log(text, str(flags["trace"]))
    replays = {age: replay(log.requests, proxy.max_age_s, proxy.limits) for age, proxy in proxies.items()}
    cost_micros = proxies[max_ages[0]].cost_micros
    if as_json:
        click.echo(json.dumps(log_saving.as_json(log, replays, cost_micros), indent=2))
    else:
        written = {_flag(name): value for name, value in given.items() if value}
        click.echo(log_saving.as_text(log, replays, cost_micros, written))


def _compare(
    scenario: Scenario, flags: dict[str, Any], as_json: bool, html: Path | None, jobs: int | None
) -> None:
    from acoca.cli.views.comparison import progress_bar, show
    from acoca.sim.comparison import compare, count_runs
    from acoca.sim.workers import default_jobs

    experiment = _experiment(scenario, flags)
    with progress_bar("Simulating", count_runs(experiment)) as advance:
        comparison = compare(scenario, experiment, jobs or default_jobs(), advance)
    try:
        if as_json:
            click.echo(json.dumps(comparison.as_json(), indent=2, allow_nan=False))
        else:
            show(comparison)
    finally:  # a closed pipe must not cost the report
        if html is not None:
            from acoca.sim.comparison_report import comparison_report

            html.write_text(comparison_report(comparison), encoding="utf-8")
            click.echo(f"Wrote {click.format_filename(html)}.", err=True)


def _check_flags(flags: dict[str, Any], html: Path | None) -> None:
    if sum(flags[name] is not None for name in ("scenario", "config", "trace")) > 1:
        raise ConfigError("Give only one of --scenario, --config and --trace.")
    for name, workloads in _NEEDS.items():
        if name in _given() and all(flags[one] is None for one in workloads):
            wanted = " or ".join(f"--{one}" for one in workloads)
            raise ConfigError(f"{_flag(name)} applies only with {wanted}.")
    if flags["epsilon"] and flags["periods"] == 1:
        raise ConfigError("--epsilon applies only with --periods of 2 or more.")
    if html is None:
        return
    inputs = [
        Path(one) for one in (flags["scenario"], flags["config"], flags["trace"], *flags["query"]) if one
    ]
    check_report_path(html, inputs)


def _scenario(flags: dict[str, Any], trace: str) -> Scenario:
    from acoca.sim.flags import config_scenario, named_scenario, traced_scenario

    if flags["config"] is not None:
        return config_scenario(flags["config"], flags)
    if flags["trace"] is not None:
        if for_logs := [name for name in _given() if name in _PROXY_FLAGS and name not in _TRACE_FLAGS]:
            raise ConfigError(
                f"{_flag(for_logs[0])} applies only to an access log, and {flags['trace']} does not begin "
                "with lines in the common or combined format."
            )
        return traced_scenario(flags["trace"], trace, flags)
    return named_scenario("city" if flags["scenario"] is None else flags["scenario"])


def _experiment(scenario: Scenario, flags: dict[str, Any]) -> Experiment:
    """A flag overrides the configuration's own `cache`, and that overrides the default."""
    from acoca.domain.quantities import Rate, parse_money_rate
    from acoca.sim.experiment import OWN_EVICTION, PAPER_SHARE, Epsilon, Experiment, Memory
    from acoca.sim.flags import parsed

    own = scenario.config.cache
    capacity = own.capacity if "capacity" in own.model_fields_set else PAPER_SHARE
    capacity, rent = (own.scaling.unit, own.scaling.rent) if own.scaling else (capacity, Rate(0, 1.0))
    evictions = _names("--eviction", flags["eviction"], list(EVICTORS), OWN_EVICTION)
    return Experiment(
        agents=_names("--agent", flags["agent"], list(AGENTS)) or [own.agent, *_DEFAULT_AGENTS],
        evictions=evictions or [own.eviction or OWN_EVICTION],
        memories=_names("--memory", flags["memory"], get_args(Memory)) or ["limited", "scalable"],
        epsilons=_names("--epsilon", flags["epsilon"], get_args(Epsilon)) or ["shared"],
        capacity=capacity if flags["capacity"] is None else _capacity(flags["capacity"]),
        rent=rent if flags["rent"] is None else parsed("--rent", parse_money_rate, flags["rent"]),
        seeds=range(flags["seed"], flags["seed"] + flags["seeds"]),
        periods=flags["periods"],
        unpaced_baseline=scenario.is_paced,
    )


def _names(flag: str, given: Sequence[str], every: Sequence[str], *others: str) -> list[str]:
    """`others` may be named, but are no part of `all`."""
    names: list[str] = []
    for name in filter(None, (part.strip().lower() for one in given for part in one.split(","))):
        if name not in (known := (*every, *others, "all")):
            raise ConfigError(f"{flag}: {name!r} is unknown. {suggest(name, known)}")
        names += every if name == "all" else [name]
    return names


def _capacity(written: str) -> int | float:
    if re.fullmatch(r"[0-9]{1,9}", written) and int(written):
        return int(written)
    if re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?%", written) and (share := float(written[:-1]) / 100):
        return share
    raise ConfigError(f"--capacity: {written!r} is neither a number of entities nor a share such as 37.5%.")
