"""Dynamic programming for the best allocation along miss curves of any shape."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from acoca.allocation.curves.shadows import Floats

MAX_STEPS = 400
"""Space is divided in at most this many steps, which bounds the work for each service."""


class CurveInput(NamedTuple):
    worth: Callable[[Floats], Floats]
    """Of each number of slots."""
    held_slots: int
    price_per_slot: float
    """Of growing beyond `held_slots`, in the unit of `worth`."""


def divide(slots: int, block_slots: int, curve_inputs: Mapping[str, CurveInput]) -> dict[str, int]:
    """Whole blocks with the greatest total worth, less the price of growth. Worthless space is left over.

    Following the steepest slope would not do: a curve may be flat until a whole working set fits.
    """
    step_slots = block_slots * max(1, math.ceil(slots // block_slots / MAX_STEPS))
    # Steps are counted from what each holds, so that staying put is one of the choices.
    bases = {
        name: one.held_slots % step_slots // block_slots * block_slots for name, one in curve_inputs.items()
    }
    if sum(bases.values()) > slots:
        bases = dict.fromkeys(curve_inputs, 0)
    steps = (slots - sum(bases.values())) // step_slots
    best = np.zeros(steps + 1)
    choices = {}
    for name, curve_input in curve_inputs.items():
        sizes = bases[name] + step_slots * np.arange(steps + 1, dtype=np.float64)
        net = curve_input.worth(sizes) - curve_input.price_per_slot * np.maximum(
            sizes - curve_input.held_slots, 0
        )
        # Row r, column c: this service takes c of r steps, and those before it share the rest.
        before = sliding_window_view(np.concatenate([np.full(steps, -math.inf), best]), steps + 1)[:, ::-1]
        totals = before + net
        choices[name], best = totals.argmax(axis=1), totals.max(axis=1)
    quotas = {}
    for name in reversed(choices):
        taken = int(choices[name][steps])
        quotas[name] = bases[name] + taken * step_slots
        steps -= taken
    return quotas
