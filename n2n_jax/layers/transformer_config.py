"""A transformer's sizes. Apart from its layers, so that reading a model's config does not import Flax."""

import dataclasses
from typing import Literal

from n2n_jax.errors import InputError, check_counts

# Where rotary position embedding (RoPE) is applied:
#   inputs      before the query and key projections, as in EDGE
#   heads       to each head's queries and keys, as in most models; attention then depends on distance alone
#   half_heads  to the first half of each head, as in Stable Audio
Rotary = Literal["inputs", "heads", "half_heads", "none"]


@dataclasses.dataclass(frozen=True)
class TransformerConfig:
    width: int = 512
    heads: int = 8
    feed_forward_width: int = 1024
    rotary: Rotary = "inputs"
    dropout_rate: float = 0.1
    # Recomputes each layer in the backward pass instead of keeping its activations.
    rematerialise: bool = False


@dataclasses.dataclass(frozen=True)
class StackConfig:
    layers: int
    width: int
    heads: int
    feed_forward_width: int
    # 0 shares the width among the heads.
    head_width: int = 0
    dropout_rate: float = 0.0
    # Runs the layers as a loop, and recomputes each in the backward pass instead of keeping its activations.
    rematerialise: bool = False

    def __post_init__(self) -> None:
        check_counts(
            layers=self.layers,
            width=self.width,
            heads=self.heads,
            feed_forward_width=self.feed_forward_width,
        )


@dataclasses.dataclass(frozen=True)
class BandConfig:
    """Of a `BandDenoiser`. Its spectrograms need a multiple of 4 frames and of 8 bins."""

    fine_width: int = 48
    stack: StackConfig = StackConfig(layers=2, width=64, heads=2, feed_forward_width=128)

    def check_fits(self, frames: int, bins: int) -> None:
        if frames % 4 or bins % 8:
            raise InputError(f"bands needs a multiple of 4 frames and of 8 bins, not {frames} and {bins}")
