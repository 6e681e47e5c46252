"""A small convolutional network that judges a row of proposed beats: is each a beat, and which of what kind of bar?

It sees the hits on a grid of twelve steps to the proposed beat, so one set of weights serves every tempo. It runs on
NumPy; `n2n_jax.training.beat_network` trains the same function in JAX.
"""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
from jaxtyping import Bool, Float, Int

from n2n_jax.notes.drums import UNMAPPED, DrumVocabulary
from n2n_jax.notes.notes import Notes, played_velocity
from n2n_jax.notes.rhythm.meter import Meter

WEIGHTS_PATH = Path(__file__).with_name("beat_network.safetensors")
STEPS_PER_BEAT = 12
# Every other pitch is percussion, in one more channel.
DRUMS = DrumVocabulary(
    {
        "kick": (36, 35),
        "snare": (38, 37, 39, 40),
        "tom": (47, 41, 43, 45, 48, 50),
        "closed hi-hat": (42, 54, 69, 70),
        "open hi-hat": (46,),
        "pedal hi-hat": (44,),
        "crash": (49, 52, 55, 57),
        "ride": (51, 53, 59),
    }
)
PERCUSSION = len(DRUMS)
CHANNELS = PERCUSSION + 1
REPEAT_LAGS = range(1, 9)
FEATURES = STEPS_PER_BEAT * CHANNELS + len(REPEAT_LAGS) + 2
DILATIONS = (1, 2, 1, 4)
_REPEAT_CONTEXT_BEATS = 12
USUAL_BEAT_SECONDS = 0.55

# The classes. The last three pairs are a downbeat and any other beat.
NO_BEAT = 0
IN_FOUR = (1, 2, 3, 4)
IN_THREE = (5, 6, 7)
DOTTED = (8, 9)  # 6/8
ODD_QUARTERS = (10, 11)  # 5/4, 7/4
ODD_EIGHTHS = (12, 13)  # 5/8, 7/8
CLASSES = 14
# Added before a logarithm is taken, so that no one beat can rule a reading out.
LEAST_PROBABILITY = 0.005

# A NumPy or a JAX array.
Array = Any
Weights = Mapping[str, Array]


class Strokes(NamedTuple):
    """Hits as the network takes them, in order of time."""

    seconds: Float[np.ndarray, "hits"]
    channel: Int[np.ndarray, "hits"]
    # About 1 for the part's firm hits.
    loudness: Float[np.ndarray, "hits"]

    @classmethod
    def from_notes(cls, hits: Notes) -> "Strokes":
        drum = DRUMS.classify(hits.pitch)
        velocity = played_velocity(hits)
        loudness = np.minimum(velocity / np.quantile(velocity, 0.9), 1.2)
        return cls(hits.onset_seconds, np.where(drum == UNMAPPED, PERCUSSION, drum), loudness)

    @property
    def start_seconds(self) -> float:
        """The time of the first hit that is no ghost note."""
        return self.seconds[np.argmax(self.loudness > 0.3)]

    def count_near(self, times: Float[np.ndarray, "times"], within_seconds: float) -> Int[np.ndarray, "times"]:
        first = np.searchsorted(self.seconds, times - within_seconds)
        last = np.searchsorted(self.seconds, times + within_seconds)
        return last - first

    def are_playing(self, times: Float[np.ndarray, "times"]) -> Bool[np.ndarray, "times"]:
        return self.count_near(times, USUAL_BEAT_SECONDS) > 0


def bar_classes(meter: Meter) -> tuple[int, ...]:
    """The class of each counted beat of a bar."""
    if meter.beats == len(IN_FOUR):
        return IN_FOUR
    if meter.beats == len(IN_THREE):
        return IN_THREE
    if meter.is_compound:
        downbeat, other = DOTTED
    else:
        downbeat, other = ODD_QUARTERS if meter.beat_quarters == 1 else ODD_EIGHTHS
    return (downbeat, *[other] * (meter.beats - 1))


def beat_features(strokes: Strokes, edges: Float[np.ndarray, "beats+1"]) -> Float[np.ndarray, "beats features"]:
    """For the beats between `edges`, in seconds: the hits, how well they repeat, and the tempo."""
    patterns = beat_patterns(strokes, edges)
    tempo_octaves = np.log2(USUAL_BEAT_SECONDS / np.diff(edges))[:, None]
    return np.concatenate([patterns, _repetition(patterns), tempo_octaves, tempo_octaves**2], axis=1, dtype=np.float32)


def logits(weights: Weights, features: Float[Array, "*rows beats features"]) -> Float[Array, "*rows beats classes"]:
    """Residual dilated convolutions, three beats wide."""
    xp = features.__array_namespace__()
    beats = features.shape[-2]
    hidden = xp.maximum(features @ weights["input.kernel"] + weights["input.bias"], 0)
    for layer, dilation in enumerate(DILATIONS):
        silence = xp.zeros((*hidden.shape[:-2], dilation, hidden.shape[-1]), dtype=hidden.dtype)
        padded = xp.concat([silence, hidden, silence], axis=-2)
        taps = xp.concat([padded[..., :beats, :], hidden, padded[..., -beats:, :]], axis=-1)
        hidden = hidden + xp.maximum(taps @ weights[f"{layer}.kernel"] + weights[f"{layer}.bias"], 0)
    return hidden @ weights["output.kernel"] + weights["output.bias"]


def class_probabilities(strokes: Strokes, edges: Float[np.ndarray, "beats+1"]) -> Float[np.ndarray, "beats classes"]:
    scores = logits(shipped_weights(), beat_features(strokes, edges))
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


@functools.cache
def shipped_weights() -> Weights:
    stored = safetensors.numpy.load(WEIGHTS_PATH.read_bytes())
    return {name: weight.astype(np.float32) for name, weight in stored.items()}


def beat_patterns(strokes: Strokes, edges: Float[np.ndarray, "beats+1"]) -> Float[np.ndarray, "beats steps*channels"]:
    """Each hit is shared between the two steps beside it. A beat starts a step early, to hold its own early hits."""
    beats = len(edges) - 1
    steps = beats * STEPS_PER_BEAT
    inside = slice(*np.searchsorted(strokes.seconds, edges[[0, -1]]))
    position = 1 + np.interp(strokes.seconds[inside], edges, np.arange(beats + 1) * STEPS_PER_BEAT)
    step = position.astype(int)
    late_share = position - step
    cell = step * CHANNELS + strokes.channel[inside]
    height = strokes.loudness[inside] ** 1.5

    roll = np.zeros((steps + 3) * CHANNELS, np.float32)
    np.add.at(roll, cell, (height * (1 - late_share)).astype(np.float32))
    np.add.at(roll, cell + CHANNELS, (height * late_share).astype(np.float32))
    return np.minimum(roll[: steps * CHANNELS], 1.5).reshape(beats, -1)


def _repetition(patterns: Float[np.ndarray, "beats cells"]) -> Float[np.ndarray, "beats lags"]:
    """The autocorrelation around each beat, less its mean over the lags. A bar's length stands out in it."""
    products = np.zeros((len(patterns), len(REPEAT_LAGS)))
    energies = np.zeros_like(products)
    energy = np.einsum("bc,bc->b", patterns, patterns)
    for column, lag in enumerate(REPEAT_LAGS[: len(patterns) - 1]):
        midway = slice(lag // 2, lag // 2 + len(patterns) - lag)
        products[midway, column] = np.einsum("bc,bc->b", patterns[lag:], patterns[:-lag])
        energies[midway, column] = (energy[lag:] + energy[:-lag]) / 2
    correlation = _local_sums(products) / (_local_sums(energies) + 1)
    return 5 * (correlation - correlation.mean(axis=1, keepdims=True))


def _local_sums(values: Float[np.ndarray, "beats lags"]) -> Float[np.ndarray, "beats lags"]:
    running = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    beat = np.arange(len(values))
    first = np.maximum(beat - _REPEAT_CONTEXT_BEATS, 0)
    last = np.minimum(beat + _REPEAT_CONTEXT_BEATS + 1, len(values))
    return running[last] - running[first]
