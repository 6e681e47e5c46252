"""Hiding audio during training: all of it, to learn to generate, or a span, to learn to inpaint."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool


class HiddenFrames(NamedTuple):
    span: Bool[Array, "batch frames"]
    spectrogram: Bool[Array, "batch frames"]
    mert: Bool[Array, "batch frames"]


@dataclasses.dataclass(frozen=True)
class FeatureDropout:
    complete_spectrogram: float = 0.3
    complete_mert: float = 0.15
    partial: float = 0.5
    # As a share of the window.
    longest_span: float = 1.0

    def draw(self, key: Array, batch: int, frames: int) -> HiddenFrames:
        """Both streams lose the same span, or the one would give away what the other hides."""
        spectrogram, mert, partial, length, start = jax.random.uniform(key, (5, batch, 1))
        length *= self.longest_span * frames
        offset = jnp.arange(frames) - start * (frames - length)
        span = (partial < self.partial) & (offset >= 0) & (offset < length)
        return HiddenFrames(span, span | (spectrogram < self.complete_spectrogram), span | (mert < self.complete_mert))
