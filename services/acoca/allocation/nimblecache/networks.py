"""The paper's three networks in Keras (its table III). Import this after `load_tensorflow`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

COMPONENTS = 32
_LEAST_DEVIATION = 0.02
"""In deviations of the training quotas. Quotas repeat exactly, and a component would collapse on one."""
_LEAST_TRAVEL = 2.0
"""Steps times rate: a short training needs a higher rate to get as far."""


class Design(NamedTuple):
    inputs: int
    layers: tuple[tuple[int, str | None], ...]
    loss: Callable[[Any, Any], Any]
    batch: int
    initial_rate: float


def _mixture(outputs: Any) -> tuple[Any, Any, Any]:
    logits, means, spreads = tf.split(outputs, 3, axis=1)
    # Components start spread over the data. Started alike, they would take long to tell themselves apart.
    means += tf.linspace(-2.0, 2.0, COMPONENTS)
    return tf.nn.log_softmax(logits), means, _LEAST_DEVIATION + tf.nn.softplus(spreads - 1)


def _negative_log_likelihood(wanted: Any, outputs: Any) -> Any:
    log_weights, means, deviations = _mixture(outputs)
    log_densities = -0.5 * tf.square((wanted - means) / deviations) - tf.math.log(deviations)
    return -tf.reduce_logsumexp(log_weights + log_densities, axis=1)


DESIGNS = {
    "mdn": Design(
        7,
        ((16, "tanh"), (32, "tanh"), (32, "tanh"), (32, "tanh"), (3 * COMPONENTS, None)),
        _negative_log_likelihood,
        batch=128,
        initial_rate=0.0001,
    ),
    "revnn": Design(
        7, ((8, "sigmoid"), (8, "sigmoid"), (8, "relu"), (1, None)), keras.losses.mean_squared_error, 16, 0.01
    ),
    "fwdnn": Design(
        6,
        ((8, "sigmoid"), (8, "sigmoid"), (1, "sigmoid")),
        keras.losses.mean_squared_logarithmic_error,
        16,
        0.01,
    ),
}


class Network:
    """For one thread at a time. Its training graph is compiled once, and `reset` keeps it."""

    def __init__(self, design: Design) -> None:
        self._design = design
        layers = [keras.layers.Dense(units, activation) for units, activation in design.layers]
        self._model = keras.Sequential([keras.Input((design.inputs,)), *layers])
        self._adam = keras.optimizers.Adam(design.initial_rate)
        self._adam.build(self._model.trainable_variables)
        self._run = tf.function(self._steps, autograph=False, jit_compile=True)

    def reset(self, rng: np.random.Generator) -> None:
        """Forget everything. The weights depend on `rng` alone."""
        for variable in *self._model.variables, *self._adam.variables:
            variable.assign(np.zeros(variable.shape, variable.dtype))
        for layer in self._model.layers:
            limit = math.sqrt(6 / sum(layer.kernel.shape))
            layer.kernel.assign(rng.uniform(-limit, limit, layer.kernel.shape).astype(np.float32))

    def weights(self) -> list[NDArray[Any]]:
        return [variable.numpy() for variable in self._model.variables]

    def assign_weights(self, weights: Sequence[NDArray[Any]]) -> None:
        """Raises `ValueError` if they are of another design."""
        self._model.set_weights(weights)

    def state(self) -> list[NDArray[Any]]:
        """The weights, and the optimiser's variables."""
        return [variable.numpy() for variable in (*self._model.variables, *self._adam.variables)]

    def assign_state(self, state: Sequence[NDArray[Any]]) -> None:
        for variable, value in zip((*self._model.variables, *self._adam.variables), state, strict=True):
            variable.assign(value)

    def train(
        self,
        inputs: NDArray[Any],
        wanted: NDArray[Any],
        done: int,
        steps: int,
        rng: np.random.Generator,
        at_once: int,
    ) -> None:
        """Takes the next `at_once` of `steps`, at a rate that falls to nothing by the last."""
        initial_rate = max(self._design.initial_rate, _LEAST_TRAVEL / steps)
        self._adam.learning_rate = initial_rate * (1 + math.cos(math.pi * done / steps)) / 2
        rows = rng.integers(len(inputs), size=(at_once, self._design.batch))
        self._run(inputs[rows].astype(np.float32), wanted[rows, None].astype(np.float32))

    def predict(self, inputs: NDArray[Any]) -> NDArray[np.float64]:
        return np.array(self._model(inputs.astype(np.float32)).numpy()[:, 0], np.float64)

    def predict_mixture(self, inputs: NDArray[Any]) -> NDArray[np.float64]:
        """Weights, means and deviations, each with a row for an input and a column for a component."""
        log_weights, means, deviations = _mixture(self._model(inputs.astype(np.float32)))
        return np.array([tf.exp(log_weights).numpy(), means.numpy(), deviations.numpy()], np.float64)

    def _steps(self, inputs: Any, wanted: Any) -> None:
        variables = self._model.trainable_variables

        def step(index: Any) -> list[Any]:
            loss = tf.reduce_mean(self._design.loss(wanted[index], self._model(inputs[index])))
            self._adam.apply(tf.gradients(loss, [variable.value for variable in variables]), variables)
            return [index + 1]

        tf.while_loop(lambda index: index < inputs.shape[0], step, [0])
