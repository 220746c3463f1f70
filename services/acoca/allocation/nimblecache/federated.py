"""Federated averaging (McMahan et al., AISTATS 2017): nodes exchange weights, and keep their samples.

In a round, up to eight nodes each take some steps from the common state. The new common state is the mean of
theirs, weighted by how many samples each has. It includes Adam's moments: with its own, a node takes steps
of full size however well the model already suits it, and the largest node undoes what the others learnt.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from acoca.allocation.nimblecache.networks import Network

NODES_A_ROUND = 8

Examples = tuple[NDArray[Any], NDArray[Any]]
"""Inputs, and the outputs that are wanted for them."""


def steps_a_round(steps: int) -> int:
    """The steps in a round, so that there are at least 25 rounds. Each further size needs compiling."""
    return 25 if steps < 2_500 else 100


def run_round(
    network: Network, nodes: Sequence[Examples], done: int, steps: int, rng: np.random.Generator
) -> None:
    """The nodes take turns on `network`, which holds the common state between rounds."""
    chosen = [nodes[int(number)] for number in rng.permutation(len(nodes))[:NODES_A_ROUND]]
    common, learnt = network.state(), []
    for examples in chosen:
        network.assign_state(common)
        network.train(*examples, done, steps, rng, steps_a_round(steps))
        learnt.append(network.state())
    sizes = [len(inputs) for inputs, _ in chosen]
    means = (np.average(arrays, axis=0, weights=sizes) for arrays in zip(*learnt, strict=True))
    network.assign_state([np.asarray(mean, like.dtype) for mean, like in zip(means, common, strict=True)])
