"""Bidirectional GRUs and LSTMs, with PyTorch's equations and order of gates."""

from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import Dense

Kind = Literal["gru", "lstm"]
Hidden = Float[Array, "batch width"]
Gates = Float[Array, "batch gates*width"]
# The hidden state, and the cell state, which a GRU leaves at zero.
State = tuple[Hidden, Hidden]

_GATE_COUNTS = {"gru": 3, "lstm": 4}


class _Direction(nnx.Module):
    def __init__(self, kind: Kind, inputs: int, width: int, rngs: nnx.Rngs):
        self.kind = kind
        self.width = width
        gates_width = _GATE_COUNTS[kind] * width
        self.input = Dense(inputs, gates_width, ("features", "gates"), rngs)
        self.hidden = Dense(width, gates_width, ("features", "gates"), rngs, gain=0.5)

    def __call__(
        self,
        x: Float[Array, "frames batch inputs"],
        reverse: bool,
    ) -> Float[Array, "frames batch width"]:
        step = self._gru_step if self.kind == "gru" else self._lstm_step
        zeros = jnp.zeros((x.shape[1], self.width), jnp.float32)
        # The input's share of the gates is one product for all frames, outside the loop.
        input_gates = self.input(x)
        _, outputs = jax.lax.scan(step, (zeros, zeros), input_gates, reverse=reverse)
        return outputs

    def _gru_step(self, state: State, input_gates: Gates) -> tuple[State, Hidden]:
        hidden, cell = state
        input_reset, input_update, input_new = jnp.split(input_gates.astype(jnp.float32), 3, axis=-1)
        hidden_reset, hidden_update, hidden_new = jnp.split(self.hidden(hidden), 3, axis=-1)

        reset_gate = jax.nn.sigmoid(input_reset + hidden_reset)
        candidate = jnp.tanh(input_new + reset_gate * hidden_new)
        update_gate = jax.nn.sigmoid(input_update + hidden_update)
        hidden = candidate + update_gate * (hidden - candidate)
        return (hidden, cell), hidden

    def _lstm_step(self, state: State, input_gates: Gates) -> tuple[State, Hidden]:
        hidden, cell = state
        gates = input_gates.astype(jnp.float32) + self.hidden(hidden)
        input_gate, forget_gate, candidate, output_gate = jnp.split(gates, 4, axis=-1)

        kept = jax.nn.sigmoid(forget_gate) * cell
        written = jax.nn.sigmoid(input_gate) * jnp.tanh(candidate)
        cell = kept + written
        hidden = jax.nn.sigmoid(output_gate) * jnp.tanh(cell)
        return (hidden, cell), hidden


class Bidirectional(nnx.Module):
    """Runs along the frames. Any axes between those and the channels, such as a piano's keys, share its weights."""

    def __init__(self, kind: Kind, inputs: int, width: int, rngs: nnx.Rngs):
        self.forward = _Direction(kind, inputs, width, rngs)
        self.backward = _Direction(kind, inputs, width, rngs)

    def __call__(
        self,
        x: Float[Array, "batch frames *keys inputs"],
    ) -> Float[Array, "batch frames *keys 2*width"]:
        batch, frames, *keys, inputs = x.shape
        time_major = x.swapaxes(0, 1).reshape(frames, -1, inputs)
        forward = self.forward(time_major, reverse=False)
        backward = self.backward(time_major, reverse=True)
        both = jnp.concatenate([forward, backward], axis=-1)
        return both.reshape(frames, batch, *keys, -1).swapaxes(0, 1)
