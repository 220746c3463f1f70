"""The paper's networks in Keras. Import this after `load_tensorflow`.

Each has hidden layers of 512 and 256 units with ReLU, and is trained by Adam.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from acoca.agent.acoca_paper.worker import State, Transition

_FEATURES = 15
_ACTOR_RATE = 0.0001
_CRITIC_RATE = 0.001
_TARGET_RATE = 0.001
_LAST_LAYER_LIMIT = 0.003  # so that an untrained actor is undecided

# Costs on the actor's squared logits. Where most items deserve one answer, they would drag the rest into
# saturation with them, from where no gradient leads back. DDPG follows a local slope, and needs more.
_SOFTMAX_LOGIT_COST = 0.01
_TANH_LOGIT_COST = 1.0


def _network(inputs: int, outputs: int) -> Any:
    """The output is linear, so that a loss can see it before its softmax or tanh."""
    hidden = [keras.layers.Dense(units, activation="relu") for units in (512, 256)]
    return keras.Sequential([keras.Input((inputs,)), *hidden, keras.layers.Dense(outputs)])


class AgentNetworks(ABC):
    """Implements `Learner`, for one thread at a time. Its graphs are traced once, and `reset` keeps them."""

    def __init__(self, actor: Any, critic: Any, *targets: Any) -> None:
        self._actor, self._critic = actor, critic
        self._actor_adam = keras.optimizers.Adam(_ACTOR_RATE)
        self._critic_adam = keras.optimizers.Adam(_CRITIC_RATE)
        self._actor_adam.build(actor.trainable_variables)
        self._critic_adam.build(critic.trainable_variables)
        self._targets = list(zip(targets, (actor, critic), strict=False))
        parts = actor, critic, *targets, self._actor_adam, self._critic_adam
        self._variables = [variable for part in parts for variable in part.variables]
        self._blank = self.export()
        states, column = tf.TensorSpec((None, _FEATURES)), tf.TensorSpec((None, 1))
        self._act = tf.function(self._actions, autograph=False).get_concrete_function(states)
        self._train = tf.function(self._step, autograph=False).get_concrete_function(
            states, column, column, states, column
        )
        # A graph is optimised at its first run, which would otherwise delay the first decision.
        nothing = (0.0,) * _FEATURES
        self.train([Transition(nothing, 0.0, 0.0, nothing, True)], 0.0)
        self.act([nothing])

    @abstractmethod
    def _actions(self, states: Any) -> Any: ...

    @abstractmethod
    def _step(self, states: Any, actions: Any, rewards: Any, next_states: Any, discounts: Any) -> None: ...

    def act(self, states: Sequence[State]) -> list[float]:
        actions: list[float] = self._act(_tensor(states)).numpy().ravel().tolist()
        return actions

    def train(self, batch: Sequence[Transition], discount: float) -> None:
        rows = (
            (t.state, [t.action], [t.reward], t.next_state, [0.0 if t.final else discount]) for t in batch
        )
        self._train(*map(_tensor, zip(*rows, strict=True)))

    def reset(self, seed: int) -> None:
        """Forget everything. The weights depend on `seed` alone."""
        self.restore(self._blank)
        rng = np.random.default_rng(seed)
        for network in self._actor, self._critic:
            for layer in network.layers:
                limit = _LAST_LAYER_LIMIT if layer is network.layers[-1] else layer.kernel.shape[0] ** -0.5
                layer.kernel.assign(rng.uniform(-limit, limit, layer.kernel.shape).astype(np.float32))
        for target, network in self._targets:
            target.set_weights(network.get_weights())

    def export(self) -> list[NDArray[Any]]:
        """A copy of the weights, the targets' weights and the optimisers' state."""
        return [np.array(variable.numpy()) for variable in self._variables]

    def restore(self, arrays: Sequence[NDArray[Any]]) -> None:
        """Raises `ValueError`, and changes nothing, unless `arrays` could have come from `export`."""
        if [(a.shape, a.dtype) for a in arrays] != [(a.shape, a.dtype) for a in self._blank]:
            raise ValueError("its arrays do not fit the networks")
        if not all(np.isfinite(array).all() for array in arrays):
            raise ValueError("it has weights that are not numbers")
        for variable, array in zip(self._variables, arrays, strict=True):
            variable.assign(array)


class ActorCriticNetworks(AgentNetworks):
    """One-step advantage actor-critic. The actor's softmax is over leaving out and caching."""

    def __init__(self) -> None:
        super().__init__(_network(_FEATURES, 2), _network(_FEATURES, 1))

    def _actions(self, states: Any) -> Any:
        return 2 * tf.nn.softmax(self._actor(states))[:, 1] - 1

    def _step(self, states: Any, actions: Any, rewards: Any, next_states: Any, discounts: Any) -> None:
        advantages = rewards + tf.stop_gradient(discounts * self._critic(next_states)) - self._critic(states)
        logits = self._actor(states)
        chances = tf.nn.log_softmax(logits)
        taken = tf.where(actions > 0, chances[:, 1:], chances[:, :1])
        actor_loss = -tf.reduce_mean(
            taken * tf.stop_gradient(advantages)
        ) + _SOFTMAX_LOGIT_COST * _mean_square(logits)
        _descend(self._critic_adam, self._critic, _mean_square(advantages))
        _descend(self._actor_adam, self._actor, actor_loss)


class DdpgNetworks(AgentNetworks):
    """Deep deterministic policy gradient (Lillicrap et al.), with a target network for actor and critic."""

    def __init__(self) -> None:
        self._target_actor, self._target_critic = _network(_FEATURES, 1), _network(_FEATURES + 1, 1)
        super().__init__(
            _network(_FEATURES, 1), _network(_FEATURES + 1, 1), self._target_actor, self._target_critic
        )

    def _actions(self, states: Any) -> Any:
        return tf.tanh(self._actor(states))

    def _step(self, states: Any, actions: Any, rewards: Any, next_states: Any, discounts: Any) -> None:
        next_actions = tf.tanh(self._target_actor(next_states))
        wanted = rewards + discounts * self._target_critic(tf.concat([next_states, next_actions], 1))
        errors = self._critic(tf.concat([states, actions], 1)) - wanted
        _descend(self._critic_adam, self._critic, _mean_square(errors))
        logits = self._actor(states)
        values = self._critic(tf.concat([states, tf.tanh(logits)], 1))
        _descend(
            self._actor_adam, self._actor, _TANH_LOGIT_COST * _mean_square(logits) - tf.reduce_mean(values)
        )
        for target, network in self._targets:
            for slow, fast in zip(target.variables, network.variables, strict=True):
                slow.assign_add(_TARGET_RATE * (fast - slow))


def _mean_square(values: Any) -> Any:
    return tf.reduce_mean(tf.square(values))


def _descend(adam: Any, network: Any, loss: Any) -> None:
    variables = network.trainable_variables
    adam.apply(tf.gradients(loss, [variable.value for variable in variables]), variables)


def _tensor(values: Any) -> Any:
    return tf.constant(np.asarray(values, np.float32))
