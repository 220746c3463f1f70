"""Trained networks as plain arrays. NumPy runs them, sparing the seconds that TensorFlow takes to load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from acoca.placement.cnn.image import HEIGHT, Floats, Scene

KERNEL = 3

Singles = NDArray[np.float32]


class Weights(NamedTuple):
    """After `mean` and `scale`, the first axis is the network: there is one for each row of the image."""

    mean: Singles
    scale: Singles
    """By column of the image."""
    kernels: Singles
    offsets: Singles
    """The convolution, with its batch normalisation folded in."""
    dense: Singles
    biases: Singles

    def logits(self, image: Floats) -> Floats:
        """By row and site."""
        padded = np.pad((image.astype(np.float32) - self.mean) * self.scale, KERNEL // 2)
        patches = sliding_window_view(padded, (KERNEL, KERNEL)).reshape(-1, KERNEL * KERNEL)
        features = np.maximum(patches @ self.kernels + self.offsets[:, None], 0).reshape(HEIGHT, 1, -1)
        return np.asarray((features @ self.dense)[:, 0] + self.biases, dtype=np.float64)


@dataclass(frozen=True, slots=True)
class CnnModel:
    access: tuple[str, ...]
    """The nodes that have a column."""
    weights: Weights

    def predict(self, scene: Scene) -> Floats:
        """Each flow's probability for each site, by Algorithm 3.

        Five flows at a time take their likeliest sites, and the next five see the room that is left. A full
        site is left out, unless all are full.
        """
        site_room, link_room = scene.site_capacities.copy(), scene.link_capacities.copy()
        probabilities = np.zeros((len(scene.sizes), len(scene.sites)))
        for first in range(0, len(probabilities), HEIGHT):
            logits = self.weights.logits(scene.image(self.access, first, site_room, link_room))
            if site_room.max() > 0:
                logits[:, site_room <= 0] = -np.inf
            odds = np.exp(logits - logits.max(axis=1, keepdims=True))
            for flow, row in enumerate(odds[: len(probabilities) - first], first):
                probabilities[flow] = row / row.sum()
                site = int(row.argmax())
                site_room[site] -= scene.sizes[flow]
                link_room[scene.footprint(flow, site).links] -= scene.rates[flow]
        return probabilities
