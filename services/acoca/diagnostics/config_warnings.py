"""Settings that are valid but probably not what was meant, as `acoca check` prints them. No I/O."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

from acoca.config import Config
from acoca.config.errors import ConfigIssue, FieldError, KeyPath, key_text
from acoca.config.loader.document import locate
from acoca.config.loader.tree import YamlNode, read_tree
from acoca.config.templates import names_in_headers
from acoca.domain.quantities import format_duration

_BARE_NUMBER = re.compile(r"[0-9]+(\.[0-9]*)?")
_IMPLAUSIBLE_WAIT_S = 100
_HOUR_S = 3_600
_DAY_S = 86_400


def config_warnings(config: Config, text: str) -> list[ConfigIssue]:
    """`config` was parsed from `text`."""
    root, _ = read_tree(text, "")
    found = [
        *_meant_as_milliseconds(config, root),
        *_max_ages_without_effect(config),
        *_unfilled_placeholders(config),
    ]
    issues = (ConfigIssue(locate(root, path)[0], path, message) for path, message in found)
    return sorted(issues, key=lambda issue: issue.line)


def _unfilled_placeholders(config: Config) -> Iterator[FieldError]:
    for name, provider in config.providers.items():
        in_headers = names_in_headers(provider.headers)
        for unlisted in sorted(provider.names_outside_url - provider.parameters.keys()):
            message = (
                f"{{{unlisted}}} is sent as it is written. If it is a placeholder, list it: "
                f"parameters: {{{unlisted}: {{}}}}."
            )
            yield ("providers", name, "headers" if unlisted in in_headers else "body"), message


def _is_odd_wait(seconds: float) -> bool:
    return seconds >= _IMPLAUSIBLE_WAIT_S


def _is_odd_age(seconds: float) -> bool:
    """Round in thousands, but not in hours or days: 30000 and 900000, but not 3600 or 18000."""
    return seconds % 1000 == 0 and seconds % (_HOUR_S if seconds <= _DAY_S else _DAY_S) != 0


def _durations(config: Config) -> Iterator[tuple[KeyPath, Callable[[float], bool]]]:
    for name in config.slas:
        yield ("slas", name, "deadline"), _is_odd_wait
        yield ("slas", name, "max_age"), _is_odd_age
        yield ("slas", name, "max_stale"), _is_odd_age
    for name, provider in config.providers.items():
        yield ("providers", name, "timeout"), _is_odd_wait
        yield ("providers", name, "sampling"), _is_odd_age
        for attribute in provider.attributes:
            yield ("providers", name, "attributes", attribute, "lifetime"), _is_odd_age


def _meant_as_milliseconds(config: Config, root: YamlNode) -> Iterator[FieldError]:
    for path, is_odd in _durations(config):
        _, node = locate(root, path)
        number = node.value if node else None
        if isinstance(number, str) and _BARE_NUMBER.fullmatch(number) and is_odd(float(number)):
            yield path, f"{number} means {number} seconds. Write {number}ms, or {number}s if you mean that."


def _max_ages_without_effect(config: Config) -> Iterator[FieldError]:
    lifetimes = sorted(
        (provider.lifetime_s(attribute), key_text((name, attribute)))
        for name, provider in config.providers.items()
        for attribute in provider.attributes
        if attribute not in provider.learnt
    )
    for name, sla in config.slas.items():
        if shorter := [each for each in lifetimes if each[0] < sla.max_age_s < math.inf]:
            lifetime_s, attribute = shorter[0]
            others = f", nor on {len(shorter) - 1} more" if len(shorter) > 1 else ""
            message = (
                f"has no effect on {attribute}, whose lifetime is only "
                f"{format_duration(lifetime_s)}{others}. "
                "A value past its lifetime is never fresh; raise the lifetime if it lasts longer."
            )
            yield ("slas", name, "max_age"), message
