"""Apportionment of whole slots by weight."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction


def apportion(slots: int, weights: Mapping[str, float]) -> dict[str, int]:
    """Divides all of `slots` by weight, by largest remainder; equally when no weight is positive."""
    exact = {name: Fraction(max(weight, 0)) for name, weight in weights.items()}
    if not any(exact.values()):
        exact = dict.fromkeys(exact, Fraction(1))
    total = sum(exact.values())
    parts = {name: divmod(slots * weight, total) for name, weight in exact.items()}
    shares = {name: int(whole) for name, (whole, _) in parts.items()}
    for name in sorted(parts, key=lambda name: -parts[name][1])[: slots - sum(shares.values())]:
        shares[name] += 1
    return shares
