"""Figures and lines of configuration as advice writes them."""

from __future__ import annotations

import json
import math
import re

from acoca.config import Config, Sla
from acoca.config.platform import DEFAULT_SLAS

_UNITS = (("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1_000), ("ms", 1))
_ROUND_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_PLAIN_KEY = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[a-z_][\w-]*", re.ASCII | re.IGNORECASE)


def duration(seconds: float) -> str:
    """As the configuration takes it, in the largest unit that keeps it whole."""
    ms = max(1, round(seconds * 1000))
    unit, size = next(each for each in _UNITS if ms % each[1] == 0)
    return f"{ms / 1000}s" if unit == "ms" and ms > 1000 else f"{ms // size}{unit}"


def round_up(value: float) -> float:
    """The next figure that a person would write, for a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(round(step * power, 9) for step in _ROUND_STEPS if step * power >= value * (1 - 1e-9))


def setting(*path: str, value: str) -> str:
    """One line of YAML. `value` is YAML already."""
    first, *rest = path
    return f"{key(first)}: " + (f"{{{setting(*rest, value=value)}}}" if rest else value)


def sla_setting(config: Config, name: str, **values: str) -> str:
    """One line of YAML for an SLA. It repeats the age limit of a built-in one, which the file may lack."""
    if name in DEFAULT_SLAS and config.slas[name] == Sla.model_validate(DEFAULT_SLAS[name]):
        values = {"freshness": f"{config.slas[name].freshness:g}"} | values
    members = ", ".join(f"{each}: {value}" for each, value in values.items())
    return setting("slas", name, value=f"{{{members}}}")


def key(name: str) -> str:
    """A key of YAML, in quotes if it needs them."""
    return name if _PLAIN_KEY.fullmatch(name) else json.dumps(name, ensure_ascii=not name.isprintable())
