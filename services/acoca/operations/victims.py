"""The choice of victims from an order of eviction: as few as will do. No I/O."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from operator import attrgetter

from acoca.operations.entry import CacheEntry

AttributeEvictions = dict[CacheEntry, tuple[str, ...]]
"""The attributes to evict from entries that stay."""

_ENTITIES = attrgetter("size")


def covering(
    eviction_order: Iterable[CacheEntry], lacking: int, size_of: Callable[[CacheEntry], int] = _ENTITIES
) -> list[CacheEntry]:
    victims = []
    for entry in eviction_order:
        if lacking <= 0:
            break
        victims.append(entry)
        lacking -= size_of(entry)
    return fewest_victims(victims, -lacking, lambda _: (), size_of)[0]


def fewest_victims(
    victims: list[CacheEntry],
    slack: int,
    unread: Callable[[CacheEntry], tuple[str, ...]],
    size_of: Callable[[CacheEntry], int] = _ENTITIES,
) -> tuple[list[CacheEntry], AttributeEvictions]:
    """The victims that must go, when together they free `slack` more than is needed.

    The highest ranked is spared first: whole if it fits, or else without its `unread` attributes.
    """
    needed, dropped = [], {}
    for victim in reversed(victims):
        if size_of(victim) <= slack:
            slack -= size_of(victim)
        elif slack > 0 and (names := unread(victim)) and (size := victim.size_without(names)) <= slack:
            slack -= size
            dropped[victim] = names
        else:
            needed.append(victim)
    return needed[::-1], dropped
