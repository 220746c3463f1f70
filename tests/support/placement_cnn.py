"""A tiny topology, and models for it whose answers are known without training."""

import numpy as np

from acoca.placement.cnn.image import HEIGHT
from acoca.placement.cnn.model import CnnModel, Weights
from acoca.placement.problem import PlacementProblem

ACCESS = ("north", "south")
SITES = ("hub", "north", "south")
WIDTH = 7


def document(*flows, sites=(100, 100, 100), links=(50, 50)):
    """north - hub - south. A flow is (size, rate, the share that is asked for in the north)."""
    return {
        "links": [{"between": [end, "hub"], "capacity": c} for end, c in zip(ACCESS, links, strict=True)],
        "sites": {site: {"capacity": c} for site, c in zip(SITES, sites, strict=True)},
        "flows": {
            f"f{number}": {"size": size, "rate": rate, "access": _access(north)}
            for number, (size, rate, north) in enumerate(flows)
        },
    }


def _access(north):
    return {node: share for node, share in zip(ACCESS, (north, 1 - north), strict=True) if share}


def line(*flows, **capacities):
    return PlacementProblem.model_validate(document(*flows, **capacities))


def biased(odds, aversion=0.0):
    """Every flow has these odds for the three sites. A site's logit falls by `aversion` times its pixel."""
    kernels = np.zeros((HEIGHT, 9, 1))
    kernels[:, 4] = 1
    dense = np.zeros((HEIGHT, HEIGHT * WIDTH, len(SITES)))
    for row in range(HEIGHT):
        for site in range(len(SITES)):
            dense[row, row * WIDTH + len(ACCESS) + site, site] = -aversion
    biases = np.tile(np.log(odds), (HEIGHT, 1))
    parts = np.zeros(WIDTH), np.ones(WIDTH), kernels, np.zeros((HEIGHT, 1)), dense, biases
    return CnnModel(ACCESS, Weights(*(part.astype(np.float32) for part in parts)))
