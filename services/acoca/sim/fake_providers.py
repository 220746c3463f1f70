"""Fake providers in place of a configuration's own, so that no real URL is ever called.

A fake provider keeps what caching depends on: cost, lifetimes, sampling, timeout, static attributes and
placeholders. It drops what only describes the real reply: paths, paging, headers and the source's own times.
"""

from __future__ import annotations

import random
from collections.abc import Mapping
from functools import partial
from urllib.parse import parse_qsl, urlsplit

import msgspec

from acoca.config import Config, Provider
from acoca.config.attributes import ValueType, is_point
from acoca.domain.bounded import BoundedMap
from acoca.interfaces.http import HttpReply
from acoca.sim.load import Workload
from acoca.sim.scenario import Scenario, SimulatedProvider

ORIGIN = "http://simulated.invalid"

_MAX_BYTES_KEPT = 32 * 2**20
_BYTES_PER_REPLY = 500  # what keeping one weighs beyond its body
_SPREAD_DEGREES = 0.01
_UNMAPPED = {"path": None, "missing": (), "order": None}
_UNCALLED: dict[str, object] = dict.fromkeys(["observed_at", "published_at", "paging", "body", "success"]) | {
    "headers": {}
}


def is_list(provider: Provider) -> bool:
    return provider.id is not None and (provider.items is not None or not provider.placeholders)


def fake_scenario(
    name: str, config: Config, feeds: Mapping[str, SimulatedProvider], load: Workload
) -> Scenario:
    providers = {
        provider_name: _fake_provider(index, provider) if provider.url else provider
        for index, (provider_name, provider) in enumerate(config.providers.items())
    }
    config = config.model_copy(update={"providers": providers, "consumers": {}, "admin_key": None})
    return Scenario(name, config, feeds, partial(_MadeUp, providers, feeds), load)


def _fake_provider(index: int, provider: Provider) -> Provider:
    bound = "&".join(f"{place}={{{name}}}" for place, name in enumerate(provider.placeholders))
    changes = {
        "url": f"{ORIGIN}/{index}?{bound}",
        "items": "items" if is_list(provider) or provider.batching else None,
        "id": provider.id and "id",
        **dict.fromkeys(["auth", "tls", "proxy"]),
        "attributes": {name: kind.model_copy(update=_UNMAPPED) for name, kind in provider.attributes.items()},
    }
    return provider.model_copy(update=_UNCALLED | changes)


class _MadeUp:
    """Values are of the declared types and never change. Lists of one type hold the same entities."""

    def __init__(
        self, providers: Mapping[str, Provider], feeds: Mapping[str, SimulatedProvider], seed: int
    ) -> None:
        self._providers = list(providers.items())
        self._feeds = feeds
        self._seed = seed
        self._replies: BoundedMap[str, tuple[str, HttpReply]] = BoundedMap(_MAX_BYTES_KEPT)
        points = (value for p in providers.values() for value in p.static.values() if is_point(value))
        self._centre: dict[str, float] = next(points, {"lat": 0.0, "lon": 0.0})

    def reply(self, url: str, now: float) -> tuple[str, HttpReply]:
        if (known := self._replies.get(url)) is None:
            parts = urlsplit(url)
            name, provider = self._providers[int(parts.path[1:])]
            bound = [value for _, value in parse_qsl(parts.query, keep_blank_values=True)]
            body = msgspec.json.encode(self._document(provider, bound, self._feeds[name].entities))
            known = name, HttpReply(200, body)
            self._replies.put(url, known, _BYTES_PER_REPLY + len(body))
        return known

    def _document(self, provider: Provider, bound: list[str], entities: int) -> object:
        if rule := provider.batching:
            before, after = bound[: rule.place], bound[rule.place + 1 :]
            values = bound[rule.place].split(",")
            return {"items": [self._item(provider, [*before, value, *after], value) for value in values]}
        if not is_list(provider):
            return self._item(provider, bound, provider.entity or "/".join(bound))
        ids = ("/".join([*bound, str(number + 1)]) for number in range(entities))
        return {"items": [self._item(provider, bound, entity) for entity in ids]}

    def _item(self, provider: Provider, bound: list[str], entity: str) -> dict[str, object]:
        rng = random.Random(f"{self._seed}/{provider.type}/{entity}")
        values = {name: self._value(kind.type, rng) for name, kind in provider.attributes.items()}
        return values | dict(zip(provider.placeholders, bound, strict=True)) | {"id": entity}

    def _value(self, kind: ValueType | None, rng: random.Random) -> object:
        number = rng.randrange(100)
        if kind == "point":  # towards the equator and the meridian, so as to stay on the globe
            return {
                axis: at + rng.uniform(0, _SPREAD_DEGREES) * (-1 if at > 0 else 1)
                for axis, at in self._centre.items()
            }
        if kind == "time":
            return f"2027-01-15T07:{number % 60:02}:00Z"
        return {"boolean": number < 50, "text": f"text {number}"}.get(kind or "", number)
