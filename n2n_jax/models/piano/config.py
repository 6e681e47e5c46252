"""Everything that a stored piano model needs beside its weights. The defaults follow the papers."""

import dataclasses
from typing import Literal

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.constant_q import ConstantQ
from n2n_jax.audio.fourier import centred_mel_decibels
from n2n_jax.audio.mel_filters import librosa_filters
from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM
from n2n_jax.errors import InputError, check_counts
from n2n_jax.layers.transformer_config import StackConfig
from n2n_jax.models.piano.pedalling import PedalDecoding
from n2n_jax.notes.piano_roll import KEYS, NOTE_CHANNELS, PEDALLED_CHANNELS, PianoRoll

FAMILY = "piano"
SAMPLE_RATE = PITCHED_SPECTROGRAM.sample_rate
# A tick is 10 ms, the unit of the time tokens and of every length.
TICKS_PER_SECOND = 100
TICK_SAMPLES = PITCHED_SPECTROGRAM.hop_samples
# The time tokens reach this far.
MOST_TICKS = 1000
CRNN_BINS = 229
DECODERS = ("roll", "language_model")
_USUAL_LOUDNESS_DB = -20.0

Features = Float[np.ndarray, "frames bins"]


@dataclasses.dataclass(frozen=True)
class CrnnConfig:
    channels: tuple[int, ...] = (48, 64, 96, 128)
    hidden_width: int = 768
    recurrent_width: int = 256


@dataclasses.dataclass(frozen=True)
class ContextConfig:
    # For each block, those of its temporal layers, in pairs of frames.
    time_dilations: tuple[tuple[int, ...], ...] = ((1, 2), (4, 1))
    # Of what one key tells a related key, and of what all keys share.
    message_width: int = 12
    summary_width: int = 128


@dataclasses.dataclass(frozen=True)
class HppNetConfig:
    transform: ConstantQ = ConstantQ()
    local_layers: int = 3
    # In frames and bins.
    local_kernel: tuple[int, ...] = (7, 7)
    local_channels: int = 16
    width: int = 128
    time_kernel: int = 5
    time_dilations: tuple[int, ...] = (1, 1, 1)
    recurrent_width: int = 64
    # The published code's order, which the paper's gin files set. Models of release 0.1 pooled after instance norm.
    pools_before_norm: bool = False

    # Departures that let a small model learn on a CPU; docs/piano.md explains them.
    folds_semitones: bool = False
    residual: bool = False
    shared_trunk: bool = False
    mixes_keys: bool = False
    # A second transform of one bin a semitone, whose windows are no longer than this, is a further channel.
    short_window_seconds: float | None = None
    context: ContextConfig | None = None

    def __post_init__(self) -> None:
        if self.short_window_seconds and not self.folds_semitones:
            raise InputError("short_window_seconds needs folds_semitones")
        if self.context and not self.shared_trunk:
            raise InputError("context needs shared_trunk")

    @property
    def transforms(self) -> tuple[ConstantQ, ...]:
        if not self.short_window_seconds:
            return (self.transform,)
        short = dataclasses.replace(
            self.transform, bins_per_semitone=1, longest_window_seconds=self.short_window_seconds
        )
        return self.transform, short

    @property
    def bins_per_semitone(self) -> int:
        return sum(transform.bins_per_semitone for transform in self.transforms)

    def magnitude(self, samples: Float[np.ndarray, "samples"], tuning_cents: float) -> Features:
        """Each semitone's bins of all the transforms lie side by side."""
        by_semitone = []
        for transform in self.transforms:
            magnitude = transform.magnitude(samples, tuning_cents)
            by_semitone.append(magnitude.reshape(len(magnitude), transform.semitones, -1))
        return np.concatenate(by_semitone, axis=-1).reshape(len(magnitude), -1)


@dataclasses.dataclass(frozen=True)
class LanguageModelConfig:
    stack: StackConfig = StackConfig(layers=6, width=1024, heads=16, feed_forward_width=2816)
    # One sequence of onset, pitch, offset and velocity, in place of the hierarchy's three.
    flattened: bool = False
    shares_decoders: bool = False
    # The longest sequence at inference. A window with more notes is split.
    max_tokens: int = 1536
    # A departure: the logits start from scores that the encoder's roll gives each token. See `guides.py`.
    roll_guides: bool = False
    # Guided decoders learn the notes as they were played, and not as moved to the roll's peaks. See `note_context.py`.
    true_targets: bool = False
    # A departure: tokens that mean nearly the same pool their chances, so the likeliest one alone may not be chosen.
    decodes_by_mass: bool = False

    def capacity(self, tokens: int) -> int:
        """How many notes fit, beside the start, task and end tokens."""
        tokens_per_note = 4 if self.flattened else 3
        return (tokens - 3) // tokens_per_note

    def __post_init__(self) -> None:
        if self.capacity(self.max_tokens) <= 2 * KEYS:
            raise InputError("max_tokens must leave room for every key to be both held and struck")


@dataclasses.dataclass(frozen=True)
class PianoConfig:
    # Exactly one of the two encoders.
    crnn: CrnnConfig | None = None
    hppnet: HppNetConfig | None = None
    language_model: LanguageModelConfig | None = None
    roll: PianoRoll = PianoRoll()
    window_ticks: int = MOST_TICKS
    # By default, the language model where there is one.
    default_decoder: Literal["roll", "language_model"] | None = None
    # A departure: every recording is brought to one loudness, so that gain changes no note.
    relative_level: bool = False
    # A departure: HPPNet's constant-Q bins follow the recording's own tuning.
    follows_tuning: bool = False
    # The roll also has the sustain pedal.
    hears_pedal: bool = False
    # A departure: in the roll and the tokens a note ends when its key comes up. The pedal lengthens it afterwards.
    ends_at_releases: bool = False
    pedal: PedalDecoding = PedalDecoding()

    def __post_init__(self) -> None:
        check_counts(window_ticks=self.window_ticks)
        if (self.crnn is None) == (self.hppnet is None):
            raise InputError("a piano model needs exactly one of crnn and hppnet")
        if self.follows_tuning and self.hppnet is None:
            raise InputError("follows_tuning needs hppnet")
        if self.hears_pedal and self.hppnet and not self.hppnet.context:
            raise InputError("hears_pedal needs the crnn, or an hppnet with context")
        if self.ends_at_releases and not self.hears_pedal:
            raise InputError("ends_at_releases needs hears_pedal")
        if self.language_model and self.window_ticks > MOST_TICKS:
            raise InputError(f"the time tokens reach {MOST_TICKS} ticks, so window_ticks cannot be {self.window_ticks}")

    @property
    def ticks_per_frame(self) -> int:
        return self.hppnet.transform.hop_samples // TICK_SAMPLES if self.hppnet else 1

    @property
    def frames_per_second(self) -> float:
        return TICKS_PER_SECOND / self.ticks_per_frame

    @property
    def roll_channels(self) -> int:
        return PEDALLED_CHANNELS if self.hears_pedal else NOTE_CHANNELS

    def ticks_between(self, frames: int) -> int:
        """From the first of so many frames to the last."""
        return (frames - 1) * self.ticks_per_frame

    def features(
        self, samples: Float[np.ndarray, "samples"], loudness_db: float, tuning_cents: float = 0.0
    ) -> Features:
        """The encoder's input for a window, given the whole recording's loudness: log-mel or log constant-Q frames."""
        if self.relative_level:
            gain_db = _USUAL_LOUDNESS_DB - loudness_db
            samples = samples * np.float32(10 ** (gain_db / 20))

        if self.hppnet is None:
            filters = librosa_filters(SAMPLE_RATE, 2048, CRNN_BINS, 30.0, 8000.0)
            return centred_mel_decibels(samples, TICK_SAMPLES, filters)

        magnitude = self.hppnet.magnitude(samples, tuning_cents)
        log_magnitude = np.log10(np.maximum(magnitude, 1e-10))
        if self.relative_level:
            # A fixed floor at -60 dB, with 0 at -30 dB.
            return np.maximum(log_magnitude + 1.5, -1.5)
        return np.maximum(log_magnitude, log_magnitude.max() - 8)
