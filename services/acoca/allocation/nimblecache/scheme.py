"""The base class of the three schemes: input scaling, and training that leaves the event loop free."""

from __future__ import annotations

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acoca.allocation.allocator import Arrays
from acoca.allocation.nimblecache.federated import Examples, run_round, steps_a_round
from acoca.allocation.nimblecache.samples import Features, QuotaRequest, TrainingSample
from acoca.tensorflow_support import load_tensorflow

if TYPE_CHECKING:
    from acoca.allocation.nimblecache.networks import Network

Floats = NDArray[np.float64]

USER = "the allocator 'nimblecache'"
_LEAST_STEPS, _MAX_STEPS = 1_000, 20_000
_STEPS_AT_ONCE = 250
_LARGEST_FEATURE = 1e7  # a static value's lifetime is infinite
_LEAST_SPREAD = 0.1  # so that an input which hardly varied in training is not magnified
_LEAST_MISS_RATIO = 0.001


class Scale(NamedTuple):
    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, parts: Sequence[Floats]) -> Scale:
        """Of all the parts together, from no more than each one's count, mean and variance."""
        counts, means = [len(part) for part in parts], np.array([part.mean(axis=0) for part in parts])
        mean = np.average(means, axis=0, weights=counts)
        variances = np.array([part.var(axis=0) for part in parts]) + (means - mean) ** 2
        return cls(mean, np.maximum(np.sqrt(np.average(variances, axis=0, weights=counts)), _LEAST_SPREAD))

    def standard(self, values: Floats) -> Floats:
        return (values - self.mean) / self.spread

    def plain(self, values: Floats) -> Floats:
        return values * self.spread + self.mean


class Scheme(ABC):
    """A network, and the rule that turns its predictions into an allocation."""

    design: ClassVar[str]
    _network: Network
    _inputs: Scale
    _outputs: Scale

    def __init__(self) -> None:
        self.trained = False
        self.parameters: Arrays = {}
        """The weights and scales after the last training that was finished."""
        self._built = False

    async def train(self, samples: Sequence[TrainingSample], seed: int) -> None:
        """Starts afresh. It works in a thread, a fraction of a second at a time, so it can be cancelled."""
        self.trained = False
        rng = np.random.default_rng(seed)
        (examples,), steps = await asyncio.to_thread(self._prepare, [samples], rng)
        for done in range(0, steps, _STEPS_AT_ONCE):
            await asyncio.to_thread(self._network.train, *examples, done, steps, rng, _STEPS_AT_ONCE)
        self._finish()

    async def train_federated(self, by_node: Sequence[Sequence[TrainingSample]], seed: int) -> None:
        """As `train`, but no step sees the samples of two nodes. Each node must have some."""
        self.trained = False
        rng = np.random.default_rng(seed)
        nodes, steps = await asyncio.to_thread(self._prepare, by_node, rng)
        for done in range(0, steps, steps_a_round(steps)):
            await asyncio.to_thread(run_round, self._network, nodes, done, steps, rng)
        self._finish()

    def load(self, parameters: Arrays) -> None:
        """Takes up another's `parameters`, if they are among these arrays. It may load TensorFlow."""
        if "input_scale" not in parameters:
            return
        self._build()
        present = self._network.weights()
        weights = [parameters[f"weights_{number}"] for number in range(len(present))]
        inputs, outputs = parameters["input_scale"], parameters["output_scale"]
        if (inputs.shape, outputs.shape) != ((2, len(present[0])), (2,)):
            raise ValueError("its scales do not suit the network")
        if not all(np.isfinite(array).all() for array in (inputs, outputs, *weights)):
            raise ValueError("a weight is not a number")
        self._network.assign_weights(weights)
        self._inputs, self._outputs = Scale(*inputs), Scale(*outputs)
        self._finish()

    @abstractmethod
    def choose(
        self, requests: Mapping[str, QuotaRequest], capacity_blocks: int, block_slots: int
    ) -> dict[str, int]:
        """Blocks for each request, within the capacity. Needs training first, and belongs in a thread."""

    @abstractmethod
    def _examples(
        self, features: Sequence[Features], quotas: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        """The network's inputs, and the outputs that it should learn."""

    def _output_scale(self, wanted: Sequence[Floats]) -> Scale:
        return Scale(np.array(0.0), np.array(1.0))

    def _build(self) -> None:
        if not self._built:
            load_tensorflow(USER)
            from acoca.allocation.nimblecache.networks import DESIGNS, Network

            self._network, self._built = Network(DESIGNS[self.design]), True

    def _prepare(
        self, by_node: Sequence[Sequence[TrainingSample]], rng: np.random.Generator
    ) -> tuple[list[Examples], int]:
        """Each node's examples on a common scale, and the number of steps to take."""
        self._build()
        self._network.reset(rng)
        nodes = []
        for samples in by_node:
            features, quotas, ratios = zip(*samples, strict=True)
            nodes.append(self._examples(features, np.array(quotas, float), np.array(ratios, float)))
        self._inputs = Scale.of([inputs for inputs, _ in nodes])
        self._outputs = self._output_scale([wanted for _, wanted in nodes])
        scaled = [(self._inputs.standard(inputs), self._outputs.standard(wanted)) for inputs, wanted in nodes]
        return scaled, min(max(sum(map(len, by_node)), _LEAST_STEPS), _MAX_STEPS)

    def _finish(self) -> None:
        weights = {f"weights_{number}": array for number, array in enumerate(self._network.weights())}
        scales = {"input_scale": np.array(self._inputs), "output_scale": np.array(self._outputs)}
        self.parameters, self.trained = weights | scales, True


class InverseScheme(Scheme):
    """Predicts the quota from the features and a hit ratio."""

    def _examples(
        self, features: Sequence[Features], quotas: Floats, ratios: Floats
    ) -> tuple[Floats, Floats]:
        return _with_ratios(features, ratios), quotas

    def _output_scale(self, wanted: Sequence[Floats]) -> Scale:
        return Scale.of(wanted)

    def _question(self, requests: Sequence[QuotaRequest]) -> Floats:
        features, ratios = zip(*requests, strict=True)
        return self._inputs.standard(_with_ratios(features, np.array(ratios, float)))


def columns(features: Sequence[Features], *more: ArrayLike) -> Floats:
    """Features go in as logarithms, because services differ by orders of magnitude."""
    return np.column_stack([np.log1p(np.clip(np.array(features, float), 0, _LARGEST_FEATURE)), *more])


def whole_blocks(slots: float, block_slots: int) -> int:
    """Rounded up, and at least one (equation 3)."""
    return max(1, math.ceil(slots / block_slots))


def _with_ratios(features: Sequence[Features], ratios: Floats) -> Floats:
    # The logarithm sets 0.99 apart from 1: the first pins the quota down, the second only bounds it.
    return columns(features, ratios, np.log(1 - ratios + _LEAST_MISS_RATIO))
