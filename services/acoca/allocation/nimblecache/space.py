"""Rules that fit the requested quotas into the capacity. Everything here counts in blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

_MAX_UNITS = 2_000


class Option(NamedTuple):
    blocks: int
    shortfall: float


def fill(capacity_blocks: int, *tiers: Mapping[str, int]) -> dict[str, int]:
    """Raises each service to its amount in one tier after another, while space lasts.

    Within a tier every service gains alike until it has its amount, so a greedy one starves no other.
    """
    given = {name: 0 for tier in tiers for name in tier}
    for tier in tiers:
        lacks = sorted((blocks - given[name], name) for name, blocks in tier.items() if blocks > given[name])
        for served, (lack, name) in enumerate(lacks):
            gain = min(lack, capacity_blocks // (len(lacks) - served))
            given[name] += gain
            capacity_blocks -= gain
    return given


def least_shortfall(capacity_blocks: int, option_lists: Sequence[Sequence[Option]]) -> list[int]:
    """The blocks of one option from each list, which fit and fall short the least in all.

    Each list needs an option of no blocks, and of equal options the first wins. Beyond `_MAX_UNITS` blocks,
    sizes are rounded up to coarser units.
    """
    unit = max(1, -(-capacity_blocks // _MAX_UNITS))
    room = capacity_blocks // unit
    least = np.zeros(room + 1)
    picks = []
    for options in option_lists:
        totals = np.full((len(options), room + 1), np.inf)
        for row, option in zip(totals, options, strict=True):
            if (units := -(-option.blocks // unit)) <= room:
                row[units:] = least[: room + 1 - units] + option.shortfall
        least = totals.min(axis=0)
        picks.append(totals.argmin(axis=0))
    chosen = []
    for options, pick in zip(reversed(option_lists), reversed(picks), strict=True):
        chosen.append(options[int(pick[room])].blocks)
        room -= -(-chosen[-1] // unit)
    return chosen[::-1]
