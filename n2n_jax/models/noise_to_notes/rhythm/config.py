"""Everything that a stored rhythm model needs beside its weights."""

import dataclasses

from n2n_jax.diffusion.edm import Edm
from n2n_jax.errors import InputError, check_counts
from n2n_jax.layers.transformer_config import TransformerConfig

FAMILY = "rhythm"
# Two bars of 4/4. Later steps of a longer bar share the last one's embedding.
LONGEST_BAR_STEPS = 32


@dataclasses.dataclass(frozen=True)
class RhythmSampling:
    steps: int = 24
    # Scales all noise. Below 1 the playing is plainer.
    temperature: float = 1.0
    # The same for a creative draw, which must stray from the bars around it.
    creative_temperature: float = 1.15
    # In the likeliest hits, the probability that a hit must pass.
    threshold: float = 0.4


@dataclasses.dataclass(frozen=True)
class RhythmConfig:
    transformer: TransformerConfig = TransformerConfig()
    layers: int = 8
    # The width of the short path from each step to its output.
    step_width: int = 128
    # Eight bars of 4/4.
    window_steps: int = 128
    diffusion: Edm = Edm()
    sampling: RhythmSampling = RhythmSampling()

    def __post_init__(self) -> None:
        check_counts(width=self.transformer.width, heads=self.transformer.heads, step_width=self.step_width)
        check_counts(layers=self.layers, steps=self.sampling.steps)
        if self.transformer.width % (2 * self.transformer.heads):
            raise InputError("the transformer's width must be a multiple of twice its heads")
        if self.window_steps < 2 * LONGEST_BAR_STEPS:
            raise InputError(f"window_steps must be at least {2 * LONGEST_BAR_STEPS}, to hold two of any bar")
