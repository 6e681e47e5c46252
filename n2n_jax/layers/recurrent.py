"""Bidirectional GRUs and LSTMs, with PyTorch's equations and order of gates."""

from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import Dense

State = tuple[Float[Array, "batch width"], Float[Array, "batch width"]]


class _Direction(nnx.Module):
    def __init__(self, kind: Literal["gru", "lstm"], inputs: int, width: int, rngs: nnx.Rngs):
        gates = width * (3 if kind == "gru" else 4)
        self.input = Dense(inputs, gates, ("features", "gates"), rngs)
        self.hidden = Dense(width, gates, ("features", "gates"), rngs, gain=0.5)
        self.kind, self.width = kind, width

    def __call__(self, x: Float[Array, "frames batch inputs"], reverse: bool) -> Float[Array, "frames batch width"]:
        zeros = jnp.zeros((x.shape[1], self.width), x.dtype)
        step = self._gru if self.kind == "gru" else self._lstm
        return jax.lax.scan(step, (zeros, zeros), self.input(x), reverse=reverse)[1]

    def _gru(self, state: State, driven: Float[Array, "batch gates"]) -> tuple[State, Array]:
        (reset, update, new), fed_back = jnp.split(driven, 3, axis=-1), jnp.split(self.hidden(state[0]), 3, axis=-1)
        new = jnp.tanh(new + jax.nn.sigmoid(reset + fed_back[0]) * fed_back[2])
        output = new + jax.nn.sigmoid(update + fed_back[1]) * (state[0] - new)
        return (output, state[1]), output

    def _lstm(self, state: State, driven: Float[Array, "batch gates"]) -> tuple[State, Array]:
        write, forget, new, read = jnp.split(driven + self.hidden(state[0]), 4, axis=-1)
        cell = jax.nn.sigmoid(forget) * state[1] + jax.nn.sigmoid(write) * jnp.tanh(new)
        output = jax.nn.sigmoid(read) * jnp.tanh(cell)
        return (output, cell), output


class Bidirectional(nnx.Module):
    def __init__(self, kind: Literal["gru", "lstm"], inputs: int, width: int, rngs: nnx.Rngs):
        self.forward, self.backward = (_Direction(kind, inputs, width, rngs) for _ in range(2))

    def __call__(self, x: Float[Array, "batch frames *keys inputs"]) -> Float[Array, "batch frames *keys 2*width"]:
        by_frame = x.swapaxes(0, 1)
        flat = by_frame.reshape(x.shape[1], -1, x.shape[-1])
        both = jnp.concatenate([self.forward(flat, False), self.backward(flat, True)], axis=-1)
        return both.reshape(*by_frame.shape[:-1], -1).swapaxes(0, 1)
