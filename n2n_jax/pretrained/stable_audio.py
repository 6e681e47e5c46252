"""The sizes of Stable Audio Open 1.0. Apart from its layers, so that reading a config does not import Flax."""

import dataclasses
import math

from n2n_jax.layers.transformer_config import StackConfig

FAMILY = "stable_audio"


@dataclasses.dataclass(frozen=True)
class OobleckConfig:
    sample_rate: int = 44100
    audio_channels: int = 2
    latent_channels: int = 64
    channels: int = 128
    multiples: tuple[int, ...] = (1, 2, 4, 8, 16)
    strides: tuple[int, ...] = (2, 4, 4, 8, 8)

    @property
    def samples_per_latent(self) -> int:
        return math.prod(self.strides)


@dataclasses.dataclass(frozen=True)
class DitConfig:
    stack: StackConfig = StackConfig(layers=24, width=1536, heads=24, feed_forward_width=6144)
    # Of the tokens that cross-attention reads, and of each embedded number.
    memory_width: int = 768
    memory_heads: int = 12
    fourier_features: int = 256


@dataclasses.dataclass(frozen=True)
class StableAudioConfig:
    dit: DitConfig = DitConfig()
    autoencoder: OobleckConfig = OobleckConfig()
