"""A target loop and its reference as one example, the same in training and at inference.

Beside the grids of `loops.py`, a model with a hit head is told how long ago each drum was struck, and where the taps
are. A tap is an onset whose drums are not known.
"""

import math

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.audio.reading import AudioSource, read_mono, read_stereo
from n2n_jax.models.break_the_beat.config import BeatConfig, Sound
from n2n_jax.models.break_the_beat.loops import DRUMS, Loop, Times, loop_inputs
from n2n_jax.notes.drums import NINE_DRUMS
from n2n_jax.notes.notes import Notes

# The two sides of an example, as the starts of their features' names.
TARGET = ""
REFERENCE = "reference_"

# A hit's power is piecewise linear in the time since its onset. It is zero at the first and the last of these ages.
AGE_SECONDS = np.array([-20, -10, 0, 10, 22, 36, 56, 86, 130, 200, 320, 500, 800, 1300, 2100, 3200]) / 1000
KNOTS = len(AGE_SECONDS) - 2
# Soft and loud, as in a sampler.
VELOCITY_LAYERS = 2
# The frames around a tap that the hit head reads.
PATCH_FRAMES = np.array([-3, 0, 1, 2, 4, 7, 12, 20, 36])
_SIXTEENTHS_PER_BAR = 16
RHYTHM_FEATURES = _SIXTEENTHS_PER_BAR + 3
# Hits this near each other are one tap.
ONE_TAP_SECONDS = 0.025

Inputs = dict[str, np.ndarray]


def read_sound(
    source: AudioSource,
    config: BeatConfig,
    sample_rate: int | None = None,
    most_seconds: int | None = None,
    audio_track: int | None = None,
) -> Sound:
    """At the model's rate, and in stereo if its codec is."""
    read = read_stereo if config.audio_channels == 2 else read_mono
    return read(source, config.sample_rate, sample_rate, most_seconds, audio_track)


def target_inputs(loop: Loop, config: BeatConfig) -> Inputs:
    inputs = loop_inputs(loop, config)
    if config.hit_head and (codec := config.mel_codec):
        mel_frames = config.latent_frames * config.mel_frames_per_latent
        inputs["strikes"] = strike_activations(loop.hits, mel_frames, codec)
    return inputs | _tap_inputs(loop, config)


def reference_inputs(loop: Loop, samples: Sound, config: BeatConfig) -> Inputs:
    inputs = loop_inputs(loop, config)
    inputs["audio"] = config.for_codec(samples)
    inputs |= _tap_inputs(loop, config)
    return {REFERENCE + name: array for name, array in inputs.items()}


def strike_activations(hits: Notes, frames: int, codec: MelCodec) -> Float[np.ndarray, "frames drums*layers*knots"]:
    """How much each frame holds of each drum, at each velocity layer and age.

    Each hit's power is shared between the two velocity layers, and between the two knots on either side of its age.
    """
    frame_seconds = np.arange(frames) / codec.frames_per_second + codec.centre_seconds
    ages = frame_seconds - hits.onset_seconds[:, None]  # [hits, frames]
    is_sounding = (ages > AGE_SECONDS[0]) & (ages < AGE_SECONDS[-1])

    # From here on, arrays have one entry for each frame of each hit.
    hit, frame = np.nonzero(is_sounding)
    drum = NINE_DRUMS.classify(hits.pitch)[hit]
    velocity = hits.velocity[hit]
    power = (velocity / 110) ** 3
    loud_share = np.clip(velocity / 100 - 0.2, 0, 1)
    fractional_knot = np.interp(ages[hit, frame], AGE_SECONDS, np.arange(len(AGE_SECONDS)))
    earlier_knot, later_share = np.divmod(fractional_knot, 1)

    shape = (frames, DRUMS, VELOCITY_LAYERS, len(AGE_SECONDS))
    soft_earlier_cell = np.ravel_multi_index((frame, drum, 0, earlier_knot.astype(int)), shape)
    cells = []
    powers = []
    for layer, layer_share in enumerate([1 - loud_share, loud_share]):
        for knot_step, knot_share in enumerate([1 - later_share, later_share]):
            cells.append(soft_earlier_cell + layer * len(AGE_SECONDS) + knot_step)
            powers.append(power * (layer_share * knot_share))
    activations = np.bincount(np.concatenate(cells), np.concatenate(powers), minlength=math.prod(shape))

    at_inner_knots = activations.reshape(shape)[..., 1:-1]
    return at_inner_knots.reshape(frames, -1).astype(np.float32)


def merge_into_taps(hits: Notes) -> tuple[Notes, Float[np.ndarray, "taps drums"]]:
    """Hits that fall together are one tap, which is their loudest. With each tap comes which drums it had."""
    gaps = np.diff(hits.onset_seconds, prepend=-np.inf)
    tap_of_hit = np.cumsum(gaps > ONE_TAP_SECONDS) - 1

    loudest_first = np.lexsort((-hits.velocity, tap_of_hit))
    _, first_of_tap = np.unique(tap_of_hit[loudest_first], return_index=True)
    taps = hits[loudest_first[first_of_tap]]

    drums = np.zeros((len(taps), DRUMS), np.float32)
    drums[tap_of_hit, NINE_DRUMS.classify(hits.pitch)] = 1
    return taps, drums


def rhythm_features(taps: Notes, beat_seconds: Times) -> Float[np.ndarray, "taps features"]:
    """Each tap's sixteenth in a bar of four beats, its velocity, and the beats since the last and until the next."""
    beats = np.interp(taps.onset_seconds, beat_seconds, np.arange(len(beat_seconds)))
    sixteenth = np.round(4 * beats).astype(int) % _SIXTEENTHS_PER_BAR
    one_hot_sixteenth = np.eye(_SIXTEENTHS_PER_BAR)[sixteenth]
    velocity = taps.velocity / 64 - 1

    gaps = np.diff(beats, prepend=-np.inf, append=np.inf)
    gaps = np.minimum(gaps, 1)
    return np.column_stack([one_hot_sixteenth, velocity, gaps[:-1], gaps[1:]]).astype(np.float32)


def _tap_inputs(loop: Loop, config: BeatConfig) -> Inputs:
    """The loop's taps, cut or padded to as many as the hit head takes. `tap_drums` is only ever a target."""
    codec = config.mel_codec
    if config.hit_head is None or codec is None:
        return {}
    end_seconds = loop.frames * config.mel_frames_per_latent / codec.frames_per_second
    hits = loop.hits.between(-ONE_TAP_SECONDS, end_seconds - codec.centre_seconds)
    taps, drums = merge_into_taps(hits)
    exact_frame = (taps.onset_seconds - codec.centre_seconds) * codec.frames_per_second

    patch_end_seconds = PATCH_FRAMES / codec.frames_per_second + codec.centre_seconds
    seconds_to_next_tap = np.diff(taps.onset_seconds, append=end_seconds)
    is_before_next_tap = patch_end_seconds < seconds_to_next_tap[:, None]  # [taps, patch]

    columns = {
        "has_tap": np.ones(len(taps), bool),
        "tap_frame": np.round(exact_frame).astype(np.int32),
        "tap_is_alone": is_before_next_tap.astype(np.float32),
        "tap_rhythm": rhythm_features(taps, loop.beat_seconds),
        "tap_drums": drums,
    }
    return {name: _cut_or_pad(column, config.hit_head.taps) for name, column in columns.items()}


def _cut_or_pad(array: np.ndarray, rows: int) -> np.ndarray:
    fitted = np.zeros((rows, *array.shape[1:]), array.dtype)
    fitted[: len(array)] = array[:rows]
    return fitted
