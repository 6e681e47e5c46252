"""An objective's optax optimiser, with the moving average of its weights (EMA), as a t5x optimiser."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array
from t5x import optimizers

from n2n_jax.layers.blueprint import Weights
from n2n_jax.training.t5x_adapter.trees import flat, nested, under
from n2n_jax.training.trainer import update_ema


def unknown_learning_rate(step: Array) -> float:
    """t5x's trainer asks for a rate to log. optax keeps its schedule to itself, and no figure beats a wrong one."""
    return math.nan


class OptimizerDef(optimizers.OptimizerDef):
    """t5x's own wrapper for optax knows no axes for Adan, Adafactor or Muon, and hides the weights' names from Muon."""

    def __init__(self, optimizer: optax.GradientTransformation, average_decay: float):
        super().__init__(hyper_params=None)
        self._optimizer = optimizer
        self._average_decay = average_decay

    def update_hyper_params(self, **overrides: Any) -> None:
        """Drops t5x's learning rate, as its own wrapper does."""

    def init_state(self, params: Any) -> optimizers.OptimizerState:
        trained = flat(params)
        return _state(jnp.zeros((), jnp.int32), self._optimizer.init(trained), ema=trained)

    def apply_gradient(self, hyper_params: None, params: Any, state: Any, grads: Any) -> tuple[Any, Any]:
        trained = flat(params)
        stored = flat(state.param_states)
        template = jax.eval_shape(self._optimizer.init, trained)
        optax_state = jax.tree.map_with_path(lambda path, _: stored[_optax_name(path)], template)

        updates, optax_state = self._optimizer.update(flat(grads), optax_state, trained)
        trained = optax.apply_updates(trained, updates)
        ema = update_ema(flat(state.param_states["averaged"]), trained, state.step, self._average_decay)
        return nested(trained), _state(state.step + 1, optax_state, ema)

    def derive_logical_axes(self, optimizer: optimizers.Optimizer, param_logical_axes: Any) -> optimizers.Optimizer:
        trained = flat(optimizer.target)
        trained_axes = flat(param_logical_axes)
        state_axes = {}
        for name, array in flat(optimizer.state.param_states).items():
            weight_name = _weight_name(name, trained)
            if weight_name and array.shape == trained[weight_name].shape:
                state_axes[name] = trained_axes[weight_name]
            else:
                state_axes[name] = jax.P()
        state = optimizers.OptimizerState(step=jax.P(), param_states=nested(state_axes))
        return optimizer.replace(target=param_logical_axes, state=state)


def _state(step: Array, optax_state: Any, ema: Weights) -> optimizers.OptimizerState:
    """optax's state goes by path, since t5x's checkpoints hold only dictionaries of arrays."""
    arrays = {_optax_name(path): array for path, array in jax.tree.leaves_with_path(optax_state)}
    return optimizers.OptimizerState(step=step, param_states=nested(arrays | under("averaged", ema)))


def _optax_name(path: tuple[Any, ...]) -> str:
    return "optax/" + jax.tree_util.keystr(path, simple=True, separator="/")


def _weight_name(state_name: str, trained: Mapping[str, Any]) -> str | None:
    """The weight that an array of the state belongs to: `decoder/kernel` for `optax/0/mu/decoder/kernel`."""
    name = state_name
    while name and name not in trained:
        _, _, name = name.partition("/")
    return name or None
