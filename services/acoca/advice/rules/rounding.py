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
_MAX_NAMES = 8
_MAX_NAME_CHARS = 64
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_PLACE_WORD = re.compile(
    r"(?:lat|latitude|lon|long|longitude|lng){1,2}|coords?|coordinates?|point|pos|position|loc|location"
    r"|geo|geocode|cent(?:er|re)|near"
)
_PLACE_NAMES = frozenset(["x", "y", "ll", "at", "q"])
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
        if len(seen) > 1 and _names_a_place(name) and all(map(_COORDINATES.fullmatch, seen))
    )
    if len(names) > _MAX_NAMES:  # a proxy's clients choose the names
        return
    written = {name: max(map(_decimals_in, values[name])) for name in names}
    limits_s = [config.slas[sla].age_limit_s(lifetime_s) for sla, lifetime_s in traffic.lifetimes_s.items()]
    for decimals, distance in _DISTANCES.items():
        if finer := [name for name in names if written[name] > decimals]:
            rules = ", ".join(f"{key(name)}: {{round: {decimals}}}" for name in finer)
            yield Proposal(
                traffic.name,
                f"Round the coordinates of '{traffic.name}' to {decimals} decimals",
                f"Many of its sources differ only from the {_NEXT_DECIMAL[decimals]} decimal of"
                f" {' and '.join(finer)} on. Places within about {distance} would share a value.",
                setting(*place_of(traffic.name, provider), "parameters", value=f"{{{rules}}}"),
                Variation(key=partial(_shared, provider, finer, decimals)),
                needs_s=min(limits_s, default=0.0),
            )


def _names_a_place(name: str) -> bool:
    """Whether it is named like a coordinate. An amount or a version would mean another once rounded."""
    if len(name) > _MAX_NAME_CHARS:
        return False
    words = (word.lower() for word in _WORD.findall(name))
    return name.lower() in _PLACE_NAMES or any(map(_PLACE_WORD.fullmatch, words))


def _decimals_in(coordinates: str) -> int:
    return max(len(each.partition(".")[2]) for each in coordinates.split(","))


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
