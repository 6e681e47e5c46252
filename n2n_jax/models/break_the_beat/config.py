"""Everything that a stored drum synthesis model needs beside its weights. The defaults follow the paper."""

import dataclasses
from typing import Literal

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.mel_codec import GRIFFIN_LIM_ITERATIONS, MelCodec
from n2n_jax.errors import InputError
from n2n_jax.layers.transformer_config import BandConfig, StackConfig
from n2n_jax.pretrained.stable_audio import DitConfig, OobleckConfig

FAMILY = "break_the_beat"
# Two bars.
BEATS = 8

# Mono, or stereo for the paper's autoencoder.
Sound = Float[np.ndarray, "samples *channels"]


def as_mono(samples: Sound) -> Float[np.ndarray, "samples"]:
    return samples if samples.ndim == 1 else samples.mean(axis=1)


@dataclasses.dataclass(frozen=True)
class SamplingConfig:
    steps: int = 10
    # The paper gives no weight for its guidance.
    guidance: float = 1.0
    temperature: float = 1.0
    # Stable Audio's.
    highest_sigma: float = 500.0
    lowest_sigma: float = 0.3
    # The notes then reach the sound by the content encoder alone. It needs a model trained with `estimate_dropout`.
    hides_estimate: bool = False
    # With the mel codec. They take most of a rendering's time.
    griffin_lim_iterations: int = GRIFFIN_LIM_ITERATIONS


@dataclasses.dataclass(frozen=True)
class HitHeadConfig:
    """A departure: a head infers each drum's decay from the reference and adds up the hits. The DiT makes the rest."""

    width: int = 96
    # Of the network that runs on each mel bin.
    band_width: int = 64
    # How many of the reference's taps it reads.
    taps: int = 40
    # About how far the true latents are from the head's.
    residual_scale: float = 0.1
    # About how far they are from 0. Where the head's estimate is hidden, the DiT makes all of that.
    latent_scale: float = 0.4


@dataclasses.dataclass(frozen=True)
class BeatConfig:
    dit: DitConfig = DitConfig()
    # Each of the content encoder's two halves, of self-attention and of cross-attention.
    content: StackConfig = StackConfig(layers=2, width=768, heads=12, feed_forward_width=3072)
    autoencoder: OobleckConfig = OobleckConfig()
    # The grid has 16th, 32nd or 64th notes.
    resolution: int = 64
    # The longest loop and reference: two bars at 48 BPM.
    latent_frames: int = 216
    # Two ablations of the hybrid conditioning, in Table 3.
    content_enters: Literal["addition", "cross_attention"] = "addition"
    reference_context: bool = True

    sampling: SamplingConfig = SamplingConfig()

    # Departures that let a small model learn from scratch; docs/break-the-beat.md explains them.
    # In place of the autoencoder, with as many of its frames in each latent as keep the autoencoder's rate.
    mel_codec: MelCodec | None = None
    velocities: bool = False
    hit_head: HitHeadConfig | None = None
    # A 2-D denoiser after the DiT, which attends to the reference's own frames band by band.
    bands: BandConfig | None = None

    def __post_init__(self) -> None:
        if self.latent_frames * self.latent_seconds < 2:
            raise InputError("latent_frames must make loops of at least 2 s")
        if self.resolution not in (16, 32, 64):
            raise InputError(f"resolution must be 16, 32 or 64, not {self.resolution}")
        if self.hit_head and not self.mel_codec:
            raise InputError("hit_head needs mel_codec")
        codec = self.mel_codec
        if codec and (codec.sample_rate != self.sample_rate or self.samples_per_latent % codec.hop_samples):
            raise InputError("mel_codec needs the autoencoder's sample rate, and a hop that divides its stride")
        if self.bands:
            if not codec or not self.hit_head or self.content_enters != "addition":
                raise InputError("bands needs a hit_head, and content that enters by addition")
            self.bands.check_fits(self.latent_frames * self.mel_frames_per_latent, codec.bins)
        if self.content_enters == "cross_attention" and self.content.width != self.dit.memory_width:
            raise InputError("for cross-attention, the content encoder needs the width of the DiT's memory")

    @property
    def sample_rate(self) -> int:
        return self.autoencoder.sample_rate

    @property
    def samples_per_latent(self) -> int:
        return self.autoencoder.samples_per_latent

    @property
    def latent_seconds(self) -> float:
        return self.samples_per_latent / self.sample_rate

    @property
    def mel_frames_per_latent(self) -> int:
        assert self.mel_codec is not None
        return self.samples_per_latent // self.mel_codec.hop_samples

    @property
    def latent_channels(self) -> int:
        if self.mel_codec is None:
            return self.autoencoder.latent_channels
        return self.mel_frames_per_latent * self.mel_codec.bins

    @property
    def grid_steps(self) -> int:
        return BEATS * self.resolution // 4

    @property
    def audio_channels(self) -> int:
        return 1 if self.mel_codec else self.autoencoder.audio_channels

    def for_codec(self, samples: Sound) -> Float[np.ndarray, "length channels"]:
        """A loop, cut or padded to `latent_frames`: as latents for the mel codec, and as audio for the autoencoder."""
        length = self.latent_frames * self.samples_per_latent
        missing = max(length - len(samples), 0)
        by_channel = samples if samples.ndim == 2 else samples[:, None]
        by_channel = np.pad(by_channel, ((0, missing), (0, 0))).astype(np.float32)
        if self.mel_codec is None:
            # Mono is copied to every channel.
            return np.broadcast_to(by_channel[:length], (length, self.audio_channels)).copy()
        frames = self.mel_codec.encode(as_mono(by_channel)[: length + self.mel_codec.window_samples])
        frames = frames[: self.latent_frames * self.mel_frames_per_latent]
        return frames.reshape(self.latent_frames, -1)
