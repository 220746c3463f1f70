"""A mean over seeds, with its 95% confidence interval."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple


class Estimate(NamedTuple):
    """The interval is `mean ± ci95`. One sample gives none."""

    mean: float
    ci95: float | None

    def show(self, style: str) -> str:
        """`style` is a format specification, such as `,.0f`."""
        margin = "" if self.ci95 is None else f" ±{self.ci95:{style.lstrip('+')}}"
        return f"{unsigned_if_zero(f'{self.mean:{style}}')}{margin}"


def unsigned_if_zero(figure: str) -> str:
    """A figure that was rounded to nothing has no sign."""
    return figure if figure.strip("+-0.,%") else figure.lstrip("+-")


def estimate(samples: Sequence[float]) -> Estimate:
    """By Student's t."""
    from scipy.special import stdtrit

    count, mean = len(samples), statistics.fmean(samples)
    if count == 1:
        return Estimate(mean, None)
    return Estimate(mean, float(stdtrit(count - 1, 0.975)) * statistics.stdev(samples) / math.sqrt(count))


def gain(returns: Sequence[float], baseline: Sequence[float]) -> Estimate | None:
    """The rise in return, seed by seed, as a share of the size of the baseline's mean. None if that is 0."""
    scale = abs(statistics.fmean(baseline))
    if not scale:
        return None
    return estimate([(own - base) / scale for own, base in zip(returns, baseline, strict=True)])
