"""The conventional networks that the paper compares NimbleCache with.

`revnn` regresses the quota on the features and the hit ratio, and scales down what does not fit. `fwdnn`
predicts hit ratios to two decimals, and searches every allocation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from acoca.allocation.nimblecache.samples import Features, QuotaRequest
from acoca.allocation.nimblecache.scheme import Floats, InverseScheme, Scheme, columns, whole_blocks
from acoca.allocation.shares import apportion
from acoca.domain.errors import ConfigError

_MAX_ALLOCATIONS = 1_000_000
_RATIO_DIGITS = 2  # a sigmoid never reaches 1, so unrounded it would ask for all the space


class RevNN(InverseScheme):
    """Learns the mean of all the quotas that gave a hit ratio. What does not fit is scaled down."""

    design = "revnn"

    def choose(
        self, requests: Mapping[str, QuotaRequest], capacity_blocks: int, block_slots: int
    ) -> dict[str, int]:
        slots = self._outputs.plain(self._network.predict(self._question(list(requests.values()))))
        blocks = {name: whole_blocks(one, block_slots) for name, one in zip(requests, slots, strict=True)}
        return blocks if sum(blocks.values()) <= capacity_blocks else apportion(capacity_blocks, blocks)


class FwdNN(Scheme):
    """Predicts each quota's hit ratio, and tries all allocations: least shortfall, then least space."""

    design = "fwdnn"

    def choose(
        self, requests: Mapping[str, QuotaRequest], capacity_blocks: int, block_slots: int
    ) -> dict[str, int]:
        max_blocks = capacity_blocks - len(requests) + 1  # β, equation 3
        if max_blocks < 1 or max_blocks ** len(requests) > _MAX_ALLOCATIONS:
            raise ConfigError(f"FwdNN cannot search {capacity_blocks} blocks among {len(requests)} services")
        blocks = np.arange(1, max_blocks + 1, dtype=np.float64)
        shortfall = reduce(
            np.add.outer, (self._shortfalls(one, blocks * block_slots) for one in requests.values())
        )
        space = reduce(np.add.outer, [blocks] * len(requests))
        shortfall = np.where(space <= capacity_blocks, shortfall.round(9), np.inf)
        best = np.unravel_index(np.lexsort((space.ravel(), shortfall.ravel()))[0], space.shape)
        return {name: int(blocks[index]) for name, index in zip(requests, best, strict=True)}

    def _examples(
        self, features: Sequence[Features], quotas: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        return columns(features, np.log1p(quotas)), ratios

    def _shortfalls(self, request: QuotaRequest, quotas: Floats) -> Floats:
        inputs = self._inputs.standard(columns([request.features] * len(quotas), np.log1p(quotas)))
        return np.maximum(request.hit_ratio - self._network.predict(inputs).round(_RATIO_DIGITS), 0)
