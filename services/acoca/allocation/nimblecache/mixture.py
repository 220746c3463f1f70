"""NimbleCache's own rule: equation 6, then equation 7, then lower hit ratios.

Of the network's 32 Gaussian components, it takes the one with the largest weight over deviation. Under
equation 7, what is left raises the quotas towards their means. For lower hit ratios, the network is asked
for twenty a service, and the combination with the least summed shortfall wins.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from acoca.allocation.nimblecache.samples import QuotaRequest
from acoca.allocation.nimblecache.scheme import Floats, InverseScheme, whole_blocks
from acoca.allocation.nimblecache.space import Option, fill, least_shortfall

_SHARES_OF_TARGET = np.linspace(1, 0.05, 20)


def central_component(weights: Floats, means: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """For each row, μ and σ of the component with the largest π/σ."""
    central = np.arange(len(weights)), (weights / deviations).argmax(axis=1)
    return means[central], deviations[central]


class Mixture(InverseScheme):
    """Allocates by the predictions of the mixture density network."""

    design = "mdn"

    def choose(
        self, requests: Mapping[str, QuotaRequest], capacity_blocks: int, block_slots: int
    ) -> dict[str, int]:
        means, deviations = self.likeliest_slots(list(requests.values()))
        equation_6, equation_7 = (
            {name: whole_blocks(one, block_slots) for name, one in zip(requests, slots, strict=True)}
            for slots in (means, means - deviations)
        )
        if sum(equation_7.values()) <= capacity_blocks:
            return fill(capacity_blocks, equation_7, equation_6)
        option_lists = [self._options(request, block_slots) for request in requests.values()]
        lowered = dict(zip(requests, least_shortfall(capacity_blocks, option_lists), strict=True))
        return fill(capacity_blocks, lowered, equation_7)

    def likeliest_slots(self, requests: Sequence[QuotaRequest]) -> tuple[Floats, Floats]:
        """μ and σ of the central component for each request."""
        means, deviations = central_component(*self._network.predict_mixture(self._question(requests)))
        return self._outputs.plain(means), deviations * self._outputs.spread

    def _options(self, request: QuotaRequest, block_slots: int) -> list[Option]:
        """What the service needs for its target, and for each of a ladder of lower hit ratios."""
        ratios = request.hit_ratio * _SHARES_OF_TARGET
        means, _ = self.likeliest_slots([QuotaRequest(request.features, ratio) for ratio in ratios])
        return [Option(0, request.hit_ratio)] + [
            Option(whole_blocks(slots, block_slots), request.hit_ratio - ratio)
            for slots, ratio in zip(means, ratios, strict=True)
        ]
