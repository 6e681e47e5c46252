import numpy as np
import pytest

from n2n_jax.audio.mel_codec import MelCodec

RATE = 44100
CODEC = MelCodec(RATE, 512, 1536, 1536, 96, -4.0, 6.0)
# The blocks' joins fall between these.
ONSET_SECONDS = np.array([0.203, 0.9, 1.607])


def decoded(ringing_level, onset_seconds):
    """The true sound, of three hits over a steady tone and hiss, and what Griffin-Lim makes of its frames."""
    rng = np.random.default_rng(0)
    time = np.arange(2 * RATE) / RATE
    true = ringing_level * (np.sin(2 * np.pi * 110 * time) + 0.3 * rng.normal(size=len(time)))
    for onset in ONSET_SECONDS:
        age = np.maximum(time - onset, 0)
        true += (
            (time >= onset)
            * np.exp(-age / 0.03)
            * (0.4 * np.sin(2 * np.pi * 70 * age) + 0.1 * rng.normal(size=len(time)))
        )
    blocks = np.array_split(CODEC.encode(true.astype(np.float32)), 3)
    return true, np.concatenate(list(CODEC.decode(blocks, onset_seconds)))


def levels_db(samples, start_seconds):
    """Of the 20 ms that start this long after each onset."""
    starts = np.round((ONSET_SECONDS + start_seconds) * RATE).astype(int)
    return np.array([20 * np.log10(samples[start : start + 882].std() + 1e-9) for start in starts])


def test_known_onsets_take_the_pre_echo_from_lone_hits_and_leave_their_level():
    true, guessed = decoded(0, ())
    _, known = decoded(0, ONSET_SECONDS)
    assert (levels_db(guessed, -0.02) - levels_db(guessed, 0) > -30).all()
    assert (levels_db(known, -0.02) - levels_db(known, 0) < -35).all()
    assert levels_db(known, 0) == pytest.approx(levels_db(true, 0), abs=2)


def test_what_still_rings_before_a_hit_keeps_its_level():
    true, known = decoded(0.05, ONSET_SECONDS)
    assert levels_db(known, -0.02) == pytest.approx(levels_db(true, -0.02), abs=3)
