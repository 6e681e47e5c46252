"""Everything that a stored synthesis model needs beside its weights. The defaults are the paper's base model."""

import dataclasses
import math

from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.errors import InputError, check_counts
from n2n_jax.layers.transformer_config import BandConfig, StackConfig

FAMILY = "spectrogram_diffusion"
INVERTER_FAMILY = "inverter"
VOCODER_FILE = "vocoder.onnx"
_BASE = StackConfig(layers=12, width=768, heads=12, feed_forward_width=2048, head_width=64, dropout_rate=0.1)


@dataclasses.dataclass(frozen=True)
class SamplingConfig:
    # From 100 steps up the sampler is the paper's ancestral one, and below that DPM-Solver++.
    steps: int = 1000
    # The weight of classifier-free guidance.
    guidance: float = 2.0
    # Scales all noise.
    temperature: float = 1.0
    # Added to each frame of the autoregressive model, in units of log magnitude.
    dither_variance: float = 0.2
    # A departure: so many of the context's frames are from earlier in the piece. See `contexts.py`.
    anchor_frames: int = 0
    # A departure for `bands`: the most that a reference's envelope may colour a piece. See `reference_colour.py`.
    colour_limit_db: float = 0.0


@dataclasses.dataclass(frozen=True)
class NoteHeadConfig:
    """A departure: a head adds up the notes frame by frame, and the decoder makes what it leaves out."""

    width: int = 192
    # Each note is this many spectra, each with an envelope of its own.
    components: int = 4
    # About how far the true frames are from the head's.
    residual_scale: float = 0.08


@dataclasses.dataclass(frozen=True)
class SynthConfig:
    encoder: StackConfig = _BASE
    decoder: StackConfig = _BASE
    input_tokens: int = 2048
    target_frames: int = 256
    # Of the segment before; 0 for a model without context.
    context_frames: int = 256
    autoregressive: bool = False
    # Of the sinusoids that embed the diffusion time.
    longest_noise_period: float = 20000.0
    codec: MelCodec = MelCodec()
    sampling: SamplingConfig = SamplingConfig()

    # Departures that let a small model learn on a CPU; docs/spectrogram-diffusion.md explains them.
    note_head: NoteHeadConfig | None = None
    # The v-objective, in place of predicting the noise. It has nothing to do with a note's velocity.
    predicts_velocity: bool = False
    output_gain: float = 1.0
    # A 2-D denoiser after the decoder, which attends to the context band by band.
    bands: BandConfig | None = None
    # The spread of the noise that is the same in every frame of a segment without context. See `colour.py`.
    colour_noise: float = 0.0

    def __post_init__(self) -> None:
        check_counts(input_tokens=self.input_tokens, target_frames=self.target_frames)
        usual = MelCodec()
        if self.codec.sample_rate != usual.sample_rate or self.codec.hop_samples != usual.hop_samples:
            raise InputError("the note events and the tasks need the codec's usual sample rate and hop")
        if not 0 <= self.sampling.anchor_frames < max(self.context_frames, 1):
            raise InputError("anchor_frames must be 0 or more, and fewer than context_frames")
        if self.autoregressive and self.note_head:
            raise InputError("the autoregressive model has no note_head")
        if self.bands:
            if not self.note_head or self.context_frames != self.target_frames:
                raise InputError("bands needs a note_head, and as many context_frames as target_frames")
            self.bands.check_fits(self.target_frames, self.codec.bins)


@dataclasses.dataclass(frozen=True)
class InverterConfig:
    codec: MelCodec = MelCodec()
    # Halved by each block.
    channels: int = 512
    strides: tuple[int, ...] = (8, 5, 4, 2)
    discriminator_channels: int = 32

    def __post_init__(self) -> None:
        if math.prod(self.strides) != self.codec.hop_samples:
            raise InputError(f"the strides must multiply to the hop of {self.codec.hop_samples} samples")
