"""The paper's networks in Keras. Import this after `load_tensorflow`.

Each row has its own network, which sees the whole image: input normalisation, one convolution, batch
normalisation, ReLU, a dense layer and a softmax over the sites. The loss is cross-entropy with L2
regularisation. Training takes 480 steps of 64 cases at a rate of 0.001, which is the paper's 30 epochs.

The paper leaves the rest open. We use 16 filters of 3 by 3, or fewer to stay near a million weights, and
Adam with λ = 0.0001. Rows are shuffled whenever a case is drawn, so each network learns from all five
flows.
"""

from __future__ import annotations

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from acoca.placement.cnn.image import HEIGHT, Floats
from acoca.placement.cnn.model import KERNEL, Weights

_LEARNING_RATE = 0.001
_L2 = 0.0001
_MOMENTUM = 0.9  # Keras's 0.99 would not settle in a few hundred steps
_LEAST_DEVIATION = 0.05  # or a column that hardly varied would drown the rest once its site fills


class CnnNetworks:
    """One for each row of the image. They share no weight, and are trained side by side."""

    def __init__(self, rows: Floats, sites: int, filters: int, rng: np.random.Generator) -> None:
        """Inputs are normalised by the mean and deviation of `rows`."""
        self._mean = rows.mean(axis=0).astype(np.float32)
        self._scale = (1 / np.maximum(rows.std(axis=0), _LEAST_DEVIATION)).astype(np.float32)
        seeds = rng.integers(2**30, size=HEIGHT)
        self._networks = [self._network(sites, filters, int(each)) for each in seeds]
        self._variables = [each for network in self._networks for each in network.trainable_variables]
        self._adam = keras.optimizers.Adam(_LEARNING_RATE)
        self._adam.build(self._variables)
        self._train = tf.function(self._step, autograph=False)

    def _network(self, sites: int, filters: int, seed: int) -> Any:
        """The softmax is left to the loss, and to whoever reads the logits."""
        layers, glorot = keras.layers, keras.initializers.GlorotUniform
        return keras.Sequential(
            [
                keras.Input((HEIGHT, len(self._mean), 1)),
                layers.Conv2D(
                    filters, KERNEL, padding="same", use_bias=False, kernel_initializer=glorot(seed)
                ),
                layers.BatchNormalization(momentum=_MOMENTUM),
                layers.ReLU(),
                layers.Flatten(),
                layers.Dense(sites, kernel_initializer=glorot(seed + 1)),
            ]
        )

    def train(self, images: Floats, labels: NDArray[np.int64]) -> None:
        """One step. A white row's label is -1."""
        self._train(images.astype(np.float32), labels)

    def logits(self, images: Any, *, training: bool = False) -> Any:
        """By image, row and site."""
        inputs = ((tf.cast(images, tf.float32) - self._mean) * self._scale)[..., None]
        return tf.stack([network(inputs, training=training) for network in self._networks], axis=1)

    def _step(self, images: Any, labels: Any) -> None:
        """Equation 13, averaged over the batch."""
        with tf.GradientTape() as tape:
            logits = self.logits(images, training=True)
            likelihoods = tf.one_hot(labels, logits.shape[-1]) * tf.nn.log_softmax(logits)
            decay = sum(tf.nn.l2_loss(each) for each in self._variables if each.name == "kernel")
            loss = _L2 * decay - tf.reduce_sum(likelihoods) / images.shape[0]
        self._adam.apply(tape.gradient(loss, self._variables))

    def export(self) -> Weights:
        parts = []
        for network in self._networks:
            kernel, gain, shift, mean, variance, dense, bias = network.get_weights()
            factor = gain / np.sqrt(variance + network.layers[1].epsilon)
            parts.append((kernel.reshape(KERNEL * KERNEL, -1) * factor, shift - mean * factor, dense, bias))
        return Weights(self._mean, self._scale, *map(np.stack, zip(*parts, strict=True)))
