"""Finding the beats of a drum part from its hits."""

import dataclasses

import numpy as np
from jaxtyping import Float

from n2n_jax.notes.drums import FIVE_DRUMS, UNMAPPED
from n2n_jax.notes.notes import Notes

FRAMES_PER_SECOND = 100
BEATS_PER_BAR = 4
_KICK, _SNARE, _TOM, _HI_HAT, _CYMBAL = range(len(FIVE_DRUMS))
_BEAT_WEIGHTS = np.array([1.0, 1.0, 0.6, 0.5, 0.6])
_CANDIDATE_BPMS = np.geomspace(50, 220, 600)
_CANDIDATES = 6
_USUAL_BPM, _USUAL_SPREAD_OCTAVES = 110.0, 0.9
# A beat may be this much longer or shorter than the average one.
_MAX_DRIFT = 0.2
_STIFFNESS = 120.0

Envelopes = Float[np.ndarray, "drums frames"]


@dataclasses.dataclass(frozen=True)
class Beats:
    seconds: Float[np.ndarray, "beats"]
    first_downbeat: int
    score: float


def track_beats(hits: Notes, bpm: float | None = None) -> Beats:
    """Tries the tempos at which the part repeats, and keeps the one that puts the snare on the backbeat."""
    envelopes = _envelopes(hits)
    if bpm is not None:
        return _judge(envelopes, _follow(envelopes, bpm, stiffness=20 * _STIFFNESS), 1.0)
    periodicity = _periodicity(envelopes)
    peaks = 1 + np.flatnonzero((periodicity[1:-1] >= periodicity[:-2]) & (periodicity[1:-1] > periodicity[2:]))
    peaks = sorted(peaks, key=lambda peak: -periodicity[peak])[:_CANDIDATES] or [periodicity.argmax()]
    tries = (
        _judge(envelopes, _follow(envelopes, _CANDIDATE_BPMS[peak], _STIFFNESS), periodicity[peak]) for peak in peaks
    )
    return max(tries, key=lambda beats: beats.score)


def _envelopes(hits: Notes) -> Envelopes:
    drums = FIVE_DRUMS.classify(hits.pitch)
    frames = np.round(hits.onset_seconds * FRAMES_PER_SECOND).astype(int)
    envelopes = np.zeros((len(FIVE_DRUMS), frames.max() + 10), np.float32)
    # Squared, so that ghost notes hardly count.
    strength = (np.maximum(hits.velocity, 1) / max(hits.velocity.max(), 1)) ** 2
    known = drums != UNMAPPED
    np.maximum.at(envelopes, (drums[known], frames[known]), strength[known])
    blur = np.exp(-0.5 * (np.arange(-4, 5) / 1.8) ** 2).astype(np.float32)
    return np.stack([np.convolve(envelope, blur, "same") for envelope in envelopes])


def _periodicity(envelopes: Envelopes) -> Float[np.ndarray, "candidates"]:
    """How well each candidate tempo's beat, half bar and bar repeat, and how usual a tempo it is."""
    piece = 30 * FRAMES_PER_SECOND
    streams = np.vstack([envelopes[[_KICK, _SNARE]], _BEAT_WEIGHTS.astype(np.float32) @ envelopes])
    pieces = np.pad(streams, ((0, 0), (0, -streams.shape[1] % piece))).reshape(-1, piece)
    correlation = np.fft.irfft((np.abs(np.fft.rfft(pieces, 2 * piece)) ** 2).sum(axis=0))[:piece]
    periods = 60 * FRAMES_PER_SECOND / _CANDIDATE_BPMS
    repeats = sum(np.interp(periods * beats, np.arange(piece), correlation) for beats in (0.5, 1, 2, 4))
    usual = np.exp(-0.5 * (np.log2(_CANDIDATE_BPMS / _USUAL_BPM) / _USUAL_SPREAD_OCTAVES) ** 2)
    return usual * repeats / (correlation[0] + 1e-9)


def _follow(envelopes: Envelopes, bpm: float, stiffness: float) -> np.ndarray:
    """The frames of the best chain of beats, by Ellis's dynamic programming, a beat's worth of frames at a time."""
    period, strength = 60 * FRAMES_PER_SECOND / bpm, _BEAT_WEIGHTS @ envelopes
    gaps = np.arange(int(period * (1 - _MAX_DRIFT)), int(period * (1 + _MAX_DRIFT)) + 2)
    penalty = stiffness * np.log(gaps / period) ** 2
    lead = gaps[-1]
    total, previous = np.zeros(lead + len(strength)), np.zeros(len(strength), int)
    for start in range(0, len(strength), gaps[0]):
        frames = np.arange(start, min(start + gaps[0], len(strength)))
        options = total[lead + frames[:, None] - gaps] - penalty
        total[lead + frames] = strength[frames] + options.max(axis=1)
        previous[frames] = frames - gaps[options.argmax(axis=1)]
    tail = min(lead, len(strength))
    chain = [len(strength) - tail + int(total[-tail:].argmax())]
    while previous[chain[-1]] >= 0:
        chain.append(previous[chain[-1]])
    return np.array(chain[::-1])


def _judge(envelopes: Envelopes, frames: np.ndarray, periodicity: float) -> Beats:
    on_beat = envelopes[:, frames]
    by_place = np.stack([on_beat[:, place::BEATS_PER_BAR].sum(axis=1) for place in range(BEATS_PER_BAR)])
    # Each drum's share at each place in the bar. A blurred hit sums to about 4.5.
    kick, snare, cymbal = (by_place[:, drum] / (envelopes[drum].sum() / 4.5 + 1) for drum in (_KICK, _SNARE, _CYMBAL))
    backbeat = 2 * np.minimum(np.roll(snare, -1), np.roll(snare, -3)) - snare - np.roll(snare, -2)
    # Parts tend to begin on a downbeat, which settles what the drums leave open.
    begins = np.arange(BEATS_PER_BAR) == np.argmax(_BEAT_WEIGHTS @ on_beat > 0.2) % BEATS_PER_BAR
    downbeat = int(np.argmax(2 * backbeat + kick + 0.5 * cymbal + 0.15 * begins))
    return Beats(frames / FRAMES_PER_SECOND, downbeat, periodicity * (1 + max(backbeat[downbeat], 0)))
