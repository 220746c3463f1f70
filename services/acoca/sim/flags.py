"""Builds a scenario from the flags of `acoca simulate`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import click
from pydantic import BaseModel, Field, ValidationError

from acoca.config import Config, Sla
from acoca.config.errors import DocumentError
from acoca.config.fields import CallRate, Money, MoneyRate, PositiveDuration, Section
from acoca.config.loader.document import parse_document
from acoca.domain.errors import ConfigError
from acoca.domain.quantities import Rate, parse_duration_s
from acoca.domain.suggest import suggest
from acoca.runtime.config_file import load_document, read_text
from acoca.sim.builtin import SCENARIOS
from acoca.sim.fake_providers import fake_scenario, is_list
from acoca.sim.generated_load import generated_asks
from acoca.sim.load import Phase, PoissonLoad, WorkloadQuery
from acoca.sim.needs import sources_read_by
from acoca.sim.scenario import Scenario, SimulatedProvider
from acoca.sim.scenario_file import MAX_ENTITIES, ProviderSpec, ScenarioFile, parse_latency_s
from acoca.sim.trace import read_trace, trace_scenario

Value = TypeVar("Value")
Model = TypeVar("Model", bound=BaseModel)

_LATENCY_S = 0.8, 1.2
_ENTITIES = 20
_SETTABLE = ("learning", "heuristics")
_REQUIRED_VARIABLE = re.compile(r"\$\{(\w+)\}")
_URL_KEY = re.compile(r"\.(?:url|token_url|proxy|redirects_to\[\d+\]):")
_URL_STAND_INS = ("http://unset.invalid", "redis://unset.invalid", "mongodb://unset.invalid", "1")


def parsed(flag: str, parse: Callable[[Any], Value], written: object) -> Value:
    try:
        return parse(written)
    except ValueError as error:
        raise ConfigError(f"{flag}: {error}.") from None


def named_scenario(name: str) -> Scenario:
    if name in SCENARIOS:
        return SCENARIOS[name]()
    path = Path(name)
    if not path.exists() and not path.suffix:
        raise ConfigError(f"--scenario: {name!r} is neither a file nor built in. {suggest(name, SCENARIOS)}")
    try:
        return load_document(path, ScenarioFile).scenario(_shown(path))
    except DocumentError as error:
        if re.search(r"""\burl["']?\s*:""", read_text(path)):
            raise ConfigError(f"{error.detail} For a platform's configuration, use --config.") from None
        raise


def config_scenario(path: Path, flags: Mapping[str, Any]) -> Scenario:
    config = _load_without_secrets(path)
    called = {name: provider for name, provider in config.providers.items() if provider.url}
    latencies = _by_provider("--latency", flags["latency"], parse_latency_s, list(called), _LATENCY_S)
    lists = [name for name, provider in called.items() if is_list(provider)]
    sizes = _by_provider("--entities", flags["entities"], _parse_size, lists, _ENTITIES)
    feeds = {name: SimulatedProvider(latencies[name], sizes.get(name, 1)) for name in called}
    asks = [(WorkloadQuery(str(file), read_text(file)), 1.0) for file in flags["query"]] or generated_asks(
        config
    )
    phase = Phase(flags["rate"], parsed("--duration", parse_duration_s, flags["duration"]))
    if not asks:
        raise ConfigError(f"{path}: has no providers, so there is nothing to simulate.")
    if not phase.rate_per_s * phase.duration_s >= 1:
        raise ConfigError("--rate and --duration come to less than one query; raise one of them.")
    load = PoissonLoad(asks, dict.fromkeys(config.slas, 1.0), [phase])
    scenario = fake_scenario(_shown(path), config, feeds, load)
    sources_read_by(scenario, (ask for ask, _ in asks))  # refuses a faulty query before any run
    return scenario


def traced_scenario(path: Path, text: str, flags: Mapping[str, Any]) -> Scenario:
    latency = _by_provider("--latency", flags["latency"], parse_latency_s, ["trace"], _LATENCY_S)["trace"]
    supplier = _from_flags(ProviderSpec, {**flags, "latency": latency}, "cost", "lifetime", "latency")
    sla = _from_flags(Sla, flags, "freshness", "deadline", "price", "penalty")
    requests = read_trace(text, str(path), time_column=flags["time_column"], key_column=flags["key_column"])
    return trace_scenario(_shown(path), requests, supplier, sla)


def with_settings(scenario: Scenario, settings: Sequence[str]) -> Scenario:
    """Each setting is `SECTION.KEY=VALUE`, for one of the `_SETTABLE` sections of `cache`."""
    cache = scenario.config.cache
    keys = [f"{name}.{key}" for name in _SETTABLE for key in type(getattr(cache, name)).model_fields]
    for setting in settings:
        path, _, value = setting.partition("=")
        if path not in keys:
            raise ConfigError(f"--set: {path!r} is unknown. {suggest(path, keys)}")
        name, key = path.split(".")
        section = getattr(cache, name)
        try:
            changed = type(section).model_validate(section.model_dump() | {key: value}, strict=False)
        except ValidationError as errors:
            reason = errors.errors()[0]["msg"].replace("Input should", "must")
            raise ConfigError(f"--set: {path} {reason}.") from None
        cache = cache.model_copy(update={name: changed})
    return replace(scenario, config=scenario.config.model_copy(update={"cache": cache}))


class ProxyFlags(Section):
    """The flags of `acoca proxy` that decide its calls."""

    max_age_s: PositiveDuration = Field(alias="max_age")
    cost_micros: Money | None = Field(alias="cost")
    rate_limit: CallRate | None
    budget: MoneyRate | None

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> ProxyFlags:
        read = _from_flags(cls, flags, "max_age", "cost", "rate_limit", "budget")
        if read.budget and not read.cost_micros:
            raise ConfigError("--budget limits nothing while calls are free; give --cost too.")
        return read

    @property
    def limits(self) -> list[Rate]:
        """In calls."""
        limits = [self.rate_limit] if self.rate_limit else []
        if self.budget and self.cost_micros:
            limits.append(Rate(self.budget.amount // self.cost_micros, self.budget.period_s))
        return limits


def _shown(path: Path) -> str:
    return click.format_filename(path, shorten=True)


def _from_flags(model: type[Model], flags: Mapping[str, Any], *names: str) -> Model:
    try:
        return model.model_validate({name: flags[name] for name in names})
    except ValidationError as errors:
        error = errors.errors()[0]
        reason = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise ConfigError(f"--{str(error['loc'][0]).replace('_', '-')}: {reason}.") from None


def _parse_size(written: str) -> int:
    if not written.isdecimal() or not 1 <= float(written) <= MAX_ENTITIES:
        raise ValueError(f"{written!r} is not a whole number from 1 to {MAX_ENTITIES}")
    return int(written)


def _by_provider(
    flag: str, given: Sequence[str], parse: Callable[[str], Value], names: Sequence[str], default: Value
) -> dict[str, Value]:
    """Each of `given` is `VALUE`, for all, or `PROVIDER=VALUE`."""
    values: dict[str, Value] = {}
    for one in given:
        name, _, written = one.rpartition("=")
        if name and name not in names:
            raise ConfigError(
                f"{flag}: {name!r} is not a provider that it applies to. {suggest(name, names)}"
            )
        values[name] = parsed(flag, parse, written)
    return {name: values.get(name, values.get("", default)) for name in names}


def _load_without_secrets(path: Path) -> Config:
    """An unset variable gets a made-up value where any would do: in a key, a header, a body or a URL."""
    text = read_text(path)
    unset = {name for name in _REQUIRED_VARIABLE.findall(text) if name not in os.environ}
    made_up = {name: f"unset-{name}" for name in unset}
    untried = {name: list(_URL_STAND_INS) for name in unset}
    while True:
        try:
            return parse_document(text, Config, name=str(path), environment={**os.environ, **made_up})
        except DocumentError as error:
            blamed = {name: fault for fault in error.faults for name in made_up if f"${{{name}}}" in fault}
            if not blamed:
                raise
        for name, fault in blamed.items():
            if _URL_KEY.search(fault) and untried[name]:
                made_up[name] = untried[name].pop(0)
            else:
                del made_up[name]  # its value matters, and the next fault will say that it is not set
