"""Sources differ only in the last decimals of a coordinate, and could share their calls."""

import re
from collections.abc import Hashable, Iterator
from functools import partial
from itertools import islice
from urllib.parse import parse_qsl

from acoca.advice.proposal import Proposal, Variation, place_of
from acoca.advice.traffic import COARSEST_DECIMALS, Traffic
from acoca.advice.wording import key, setting
from acoca.config import Config, Provider
from acoca.config.proxy import ProxyProvider
from acoca.config.rounding import rounded
from acoca.domain.context import Source

_DISTANCES = {4: "11 m", 3: "110 m", COARSEST_DECIMALS: "1.1 km"}
_NEXT_DECIMAL = {4: "fifth", 3: "fourth", 2: "third"}
_SOURCES_EXAMINED = 50
_NAMES = re.compile(
    r"lat|lon|lng|coord|point|pos|loc|geo|cent(?:er|re)|near|^(?:x|y|ll|at|q)$", re.IGNORECASE
)
"""Another number, such as an amount or a version, would name something else once rounded."""
_COORDINATES = re.compile(r"-?\d{1,3}(?:\.\d{1,20})?(?:,-?\d{1,3}(?:\.\d{1,20})?)?", re.ASCII)


def propose(traffic: Traffic, config: Config) -> Iterator[Proposal]:
    provider = traffic.provider
    values: dict[str, set[str]] = {}
    for source in islice(traffic.bursts, _SOURCES_EXAMINED):
        for name, value in _parameters(provider, source):
            values.setdefault(name, set()).add(value)
    names = sorted(
        name
        for name, seen in values.items()
        if len(seen) > 1 and _NAMES.search(name) and all(map(_COORDINATES.fullmatch, seen))
    )
    written = max(
        (len(value.rpartition(".")[2]) for name in names for value in values[name] if "." in value), default=0
    )
    limits_s = [config.slas[sla].age_limit_s(lifetime_s) for sla, lifetime_s in traffic.lifetimes_s.items()]
    for decimals, distance in _DISTANCES.items():
        if decimals < written:
            rules = ", ".join(f"{key(name)}: {{round: {decimals}}}" for name in names)
            yield Proposal(
                traffic.name,
                f"Round the coordinates of '{traffic.name}' to {decimals} decimals",
                f"Many of its sources differ only from the {_NEXT_DECIMAL[decimals]} decimal of"
                f" {' and '.join(names)} on. Places within about {distance} would share a value.",
                setting(*place_of(traffic.name, provider), "parameters", value=f"{{{rules}}}"),
                Variation(key=partial(_shared, provider, names, decimals)),
                needs_s=min(limits_s, default=0.0),
            )


def _parameters(provider: Provider, source: Source) -> list[tuple[str, str]]:
    if isinstance(provider, ProxyProvider):
        return parse_qsl(source.bound[0].partition("?")[2], keep_blank_values=True)
    return list(zip(provider.placeholders, source.bound, strict=False))


def _shared(provider: Provider, names: list[str], decimals: int, source: Source) -> Hashable:
    pairs = [
        (name, rounded(value, decimals) if name in names else value)
        for name, value in _parameters(provider, source)
    ]
    if isinstance(provider, ProxyProvider):
        return source.bound[0].partition("?")[0], *source.bound[1:], *pairs
    return tuple(pairs)
