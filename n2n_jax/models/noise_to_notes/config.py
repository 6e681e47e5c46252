"""Everything that a stored Noise-to-Notes model needs beside its weights. The defaults follow the paper."""

import dataclasses
from typing import Literal, Self

from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.diffusion.edm import Edm
from n2n_jax.errors import InputError, check_counts
from n2n_jax.layers.transformer_config import TransformerConfig
from n2n_jax.notes.rolls import DrumRoll
from n2n_jax.pretrained.mert import MertConfig

FAMILY = "noise_to_notes"


@dataclasses.dataclass(frozen=True)
class SamplingConfig:
    steps: int = 10
    # How much noise transcription draws. At 0 it gives the likeliest notes, the same for every seed.
    temperature: float = 1.0
    window_frames: int = 500
    # Added to the onset head's logits. Above 0 it finds more of the faint hits, and more that are not there.
    sensitivity: float = 0.0
    # The sampler's hits take the onset head's velocities wherever there is audio; in few steps they are steadier.
    head_velocities: bool = False
    # How much noise is drawn where there is no audio. A small model needs more than it was trained on.
    invention_temperature: float = 1.0
    # For a model too small to have learned metre: `inpaint` starts from like passages of the same recording.
    rhythm_hints: bool = False
    # `inpaint` and `generate` leave the inventing to the shipped rhythm model.
    uses_rhythm_model: bool = False
    # Added to the open hi-hat's logit, since it is the rarer stroke in training.
    open_hat_bias: float = 0.0
    # How much of a drum's unusual level in a recording is put down to the mix, and taken out of its velocities.
    mix_share: float = 0.0
    # A drum's level may be this far from the usual before any of it is put down to the mix.
    mix_tolerance_db: float = 0.0


@dataclasses.dataclass(frozen=True)
class NoiseToNotesConfig:
    transformer: TransformerConfig = TransformerConfig()
    encoder_layers: int = 2
    decoder_layers: int = 8
    use_spectrogram: bool = True
    mert: MertConfig | None = None
    dtype: Literal["float32", "bfloat16"] = "float32"

    # Departures that let a small model learn on a CPU; docs/noise-to-notes.md measures them.
    # 2-D convolutions on the spectrogram, in place of one linear layer.
    stem_channels: tuple[int, ...] = ()
    # Attention runs on tokens of this many frames.
    frames_per_token: int = 1
    # The width of convolutional paths that keep every frame, beside the transformers; 0 for none.
    frame_width: int = 0
    # Adds the spectrogram's tokens to the decoder's, so that cross-attention need not learn to align them.
    aligned_condition: bool = False
    # A head on the encoder estimates the roll, and the decoder learns to correct that estimate.
    onset_head: bool = False
    # The head also says how each drum was struck, and at what note a tom sounds; `kit="full"` needs it.
    articulation_head: bool = False
    # This many of the lowest mel bins also get filters of their own, beside the stem's shared ones.
    bass_bins: int = 0

    spectrogram: MelSpectrogram = MelSpectrogram()
    roll: DrumRoll = DrumRoll()
    diffusion: Edm = Edm()
    sampling: SamplingConfig = SamplingConfig()

    def __post_init__(self) -> None:
        object.__setattr__(self, "stem_channels", tuple(self.stem_channels))
        check_counts(width=self.transformer.width, heads=self.transformer.heads, frames_per_token=self.frames_per_token)
        check_counts(steps=self.sampling.steps, window_frames=self.sampling.window_frames)
        if not self.use_spectrogram and (self.mert is None or self.aligned_condition or self.frame_width):
            raise InputError("use_spectrogram=False needs mert, and rules out aligned_condition and frame_width")
        if self.onset_head and not self.frame_width:
            raise InputError("onset_head needs a frame_width")
        if self.articulation_head and not self.onset_head:
            raise InputError("articulation_head needs onset_head")
        if self.bass_bins and not self.stem_channels:
            raise InputError("bass_bins needs stem_channels")
        if self.transformer.width % (2 * self.transformer.heads):
            raise InputError("the transformer's width must be a multiple of twice its heads")
        if self.sampling.window_frames % self.frames_per_token:
            raise InputError("window_frames must be a multiple of frames_per_token")

    @property
    def drum_count(self) -> int:
        return len(self.roll.vocabulary)

    def with_size_of(self, other: Self) -> Self:
        """Takes the settings in which one compact model is larger than another."""
        transformer = dataclasses.replace(
            self.transformer, width=other.transformer.width, feed_forward_width=other.transformer.feed_forward_width
        )
        return dataclasses.replace(
            self,
            transformer=transformer,
            encoder_layers=other.encoder_layers,
            stem_channels=other.stem_channels,
            frame_width=other.frame_width,
            articulation_head=other.articulation_head,
            bass_bins=other.bass_bins,
            roll=dataclasses.replace(self.roll, extra_percussion=other.roll.extra_percussion),
        )
