"""The actor and critic of `ddpg-refresh` in Keras. Import this after `load_tensorflow`.

Demand does not depend on what is cached, so a decision's reward holds all its consequences. The discount is
therefore 0, and DDPG's target networks have nothing to do. The critic values caching, and the period.

Learning online starts from the pre-trained weights, and cannot stray far from them: every step also pulls
the weights back a little, and an action is clipped to a trust region round the pre-trained actor's.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from acoca.agent.ddpg_refresh.state import ACTIONS, FEATURES, Floats

TRUST_RADIUS = 0.1
"""Of an action. It lets a period become 22% shorter or 28% longer."""

_ACTOR_UNITS = (64, 64)
_CRITIC_UNITS = (96, 96, 64)
_ACTOR_RATE_SHARE = 0.3  # of the critic's
_LAST_LAYER_LIMIT = 0.003  # so that an untrained actor is undecided
_PERIOD_GAIN = 5.0  # puts the period on the scale of the lifetimes in the state, with which it is compared
# Where a period is too long ever to fall due, the critic is flat. This leads the actor back to a slope.
_LOGIT_COST = 0.004


def _network(inputs: int, hidden: Sequence[int]) -> Any:
    layers = [keras.layers.Dense(units, activation="relu") for units in hidden]
    return keras.Sequential([keras.Input((inputs,)), *layers, keras.layers.Dense(ACTIONS)])


class RefreshNetworks:
    """For one thread at a time. Its graphs are traced once, and `start_from` keeps them."""

    def __init__(self) -> None:
        self._actor, self._first_actor = (_network(FEATURES, _ACTOR_UNITS) for _ in range(2))
        self._critic, first_critic = (_network(FEATURES + 1, _CRITIC_UNITS) for _ in range(2))
        self._weights = [*self._actor.weights, *self._critic.weights]
        self._first_weights = [*self._first_actor.weights, *first_critic.weights]
        self._actor_adam, self._critic_adam = keras.optimizers.Adam(), keras.optimizers.Adam()
        self._actor_adam.build(self._actor.weights)
        self._critic_adam.build(self._critic.weights)
        states, pairs = tf.TensorSpec((None, FEATURES)), tf.TensorSpec((None, ACTIONS))
        column, number = tf.TensorSpec((None, 1)), tf.TensorSpec(())
        self._act = tf.function(self._actions, autograph=False).get_concrete_function(states)
        self._train = tf.function(self._step, autograph=False).get_concrete_function(
            states, column, pairs, number, number
        )
        # A graph is optimised at its first run, which would otherwise delay the first decision.
        nothing = np.zeros((1, FEATURES))
        self.train(nothing, np.zeros(1), np.zeros((1, ACTIONS)), rate=0.0)
        self.act(nothing)

    def random_weights(self, seed: int) -> list[NDArray[Any]]:
        rng, weights = np.random.default_rng(seed), []
        for network in self._actor, self._critic:
            for layer in network.layers:
                inputs, outputs = layer.kernel.shape
                limit = _LAST_LAYER_LIMIT if layer is network.layers[-1] else (3 / inputs) ** 0.5
                weights += [rng.uniform(-limit, limit, (inputs, outputs)), np.zeros(outputs)]
        return [each.astype(np.float32) for each in weights]

    def start_from(self, weights: Sequence[NDArray[Any]]) -> None:
        """Forget all else, and centre the trust region on these. Raises as `restore` does."""
        self.restore(weights)
        self.recentre()
        for variable in (*self._actor_adam.variables, *self._critic_adam.variables):
            variable.assign(np.zeros(variable.shape, variable.dtype))

    def recentre(self) -> None:
        """Centre the trust region on the present weights."""
        for first, weight in zip(self._first_weights, self._weights, strict=True):
            first.assign(weight)

    def restore(self, weights: Sequence[NDArray[Any]]) -> None:
        """Raises `ValueError`, and changes nothing, unless `weights` could have come from `export`."""
        if [(a.shape, a.dtype.name) for a in weights] != [(tuple(v.shape), v.dtype) for v in self._weights]:
            raise ValueError("its arrays do not fit the networks")
        if not all(np.isfinite(array).all() for array in weights):
            raise ValueError("it has weights that are not numbers")
        for variable, array in zip(self._weights, weights, strict=True):
            variable.assign(array)

    def export(self) -> list[NDArray[Any]]:
        return [np.array(variable.numpy()) for variable in self._weights]

    def act(self, states: Floats) -> tuple[Floats, Floats]:
        """The two actions for each state, and the two rewards that the critic expects of them."""
        actions, values = self._act(_tensor(states))
        return actions.numpy(), values.numpy()

    def train(self, states: Floats, periods: Floats, rewards: Floats, rate: float, pull: float = 0.0) -> None:
        """One gradient step. Then each weight goes back by the share `pull` of its way from the start."""
        self._train(*map(_tensor, (states, periods[:, None], rewards, rate, pull)))

    def _values(self, states: Any, periods: Any) -> Any:
        return self._critic(tf.concat([states, _PERIOD_GAIN * periods], 1))

    def _actions(self, states: Any) -> Any:
        first = tf.tanh(self._first_actor(states))
        actions = tf.clip_by_value(tf.tanh(self._actor(states)), first - TRUST_RADIUS, first + TRUST_RADIUS)
        return actions, self._values(states, actions[:, 1:])

    def _step(self, states: Any, periods: Any, rewards: Any, rate: Any, pull: Any) -> None:
        critic_loss = tf.reduce_mean(tf.square(self._values(states, periods) - rewards))
        _descend(self._critic_adam, self._critic, critic_loss, rate)
        logits = self._actor(states)
        actions = tf.tanh(logits)
        values = self._values(states, actions[:, 1:])
        # Leaving a source out saves nothing, so the value of the first action is in proportion to it.
        value = actions[:, 0] * tf.stop_gradient(values[:, 0]) / 2 + values[:, 1]
        actor_loss = tf.reduce_mean(_LOGIT_COST * tf.reduce_sum(tf.square(logits), 1) - value)
        _descend(self._actor_adam, self._actor, actor_loss, _ACTOR_RATE_SHARE * rate)
        for weight, first in zip(self._weights, self._first_weights, strict=True):
            weight.assign_add(pull * (first - weight))


def _descend(adam: Any, network: Any, loss: Any, rate: Any) -> None:
    adam.learning_rate.assign(rate)
    adam.apply(tf.gradients(loss, [weight.value for weight in network.weights]), network.weights)


def _tensor(values: Any) -> Any:
    return tf.constant(np.asarray(values, np.float32))
