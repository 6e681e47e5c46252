"""A transformer's sizes. Apart from its layers, so that reading a model's config does not import Flax."""

import dataclasses
from typing import Literal

# EDGE rotates the inputs of the query and key projections. Rotating each head's queries and keys, as most
# models do, makes attention depend on distance alone.
Rotary = Literal["inputs", "heads", "none"]


@dataclasses.dataclass(frozen=True)
class TransformerConfig:
    width: int = 512
    heads: int = 8
    feed_forward_width: int = 1024
    rotary: Rotary = "inputs"
    dropout_rate: float = 0.1
    # Recomputes each layer in the backward pass instead of keeping its activations.
    rematerialise: bool = False
