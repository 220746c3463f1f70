"""Process options: site, logging and drain delay. They go into the environment, for child processes."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

from acoca.domain.errors import ConfigError
from acoca.domain.quantities import parse_duration_s

_Command = TypeVar("_Command", bound=Callable[..., Any])

ROOT_PROXY = "ACOCA_ROOT_PROXY"
"""Names the proxy that is served at the root. The platform's own routes are then under /_acoca."""

_CHOICES = {"ACOCA_LOG_FORMAT": ("text", "json"), "ACOCA_LOG_LEVEL": ("debug", "info", "warning", "error")}
_OPTIONS = {
    "--drain-delay": ("DURATION", "After SIGTERM, fail readiness but go on serving this long. Default: 0."),
    "--log-level": ("debug|info|warning|error", "Default: info. Debug adds every query and retrieval."),
    "--log-format": ("text|json", "Default: text on a terminal, else json."),
    "--site": ("NAME", "Where the gateway is, among the nodes of cache.sites. Default: cache.site."),
}


def operating_options(command: _Command) -> _Command:
    for flag, (metavar, text) in _OPTIONS.items():
        variable = f"ACOCA_{flag[2:].upper().replace('-', '_')}"
        command = click.option(
            flag,
            metavar=metavar,
            help=text,
            envvar=variable,
            show_envvar=True,
            expose_value=False,
            callback=_export,
        )(command)
    return command


def _export(_: click.Context, option: click.Parameter, written: str | None) -> None:
    if written:
        variable = str(option.envvar)
        if variable != "ACOCA_SITE":  # That one is checked against the configuration.
            (_choice if variable in _CHOICES else _duration_s)(variable, written)
        os.environ[variable] = written


def log_format() -> str:
    default = "text" if sys.stderr.isatty() else "json"
    return _choice("ACOCA_LOG_FORMAT", os.environ.get("ACOCA_LOG_FORMAT") or default)


def log_level() -> str:
    return _choice("ACOCA_LOG_LEVEL", os.environ.get("ACOCA_LOG_LEVEL") or "info")


def root_proxy() -> str:
    return os.environ.get(ROOT_PROXY, "")


def drain_delay_s() -> float:
    return _duration_s("ACOCA_DRAIN_DELAY", os.environ.get("ACOCA_DRAIN_DELAY") or "0")


def _choice(variable: str, written: str) -> str:
    if written.lower() not in _CHOICES[variable]:
        raise ConfigError(f"{_named(variable)} is {written!r}; write one of {', '.join(_CHOICES[variable])}")
    return written.lower()


def _duration_s(variable: str, written: str) -> float:
    try:
        return parse_duration_s(written)
    except ValueError as error:
        raise ConfigError(f"{_named(variable)}: {error}") from None


def _named(variable: str) -> str:
    return f"--{variable.removeprefix('ACOCA_').lower().replace('_', '-')} ({variable})"
