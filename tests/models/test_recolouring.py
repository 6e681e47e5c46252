"""The filters that the drum synthesizer's training pairs go through."""

import jax
import numpy as np
import pytest

from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.models.break_the_beat import recolouring

CODEC = MelCodec(bins=96, lowest=-4.0, highest=6.0)
FRAMES_A_LATENT = 4
KEY = jax.random.key(0)


def flat(level):
    return np.full((400, 2, FRAMES_A_LATENT * CODEC.bins), level, np.float32)


def as_frames(latents):
    return np.asarray(latents).reshape(len(latents), -1, CODEC.bins)


def test_the_equaliser_has_its_spread_in_decibels_and_is_the_same_in_every_frame():
    frames = as_frames(recolouring.equalised(flat(0), CODEC, 3.0, KEY))
    gain_db = 20 * np.log10(np.exp(CODEC.unscale(frames) - CODEC.unscale(0)))
    assert gain_db[:, 0, 0].std() == pytest.approx(3, rel=0.1)
    np.testing.assert_allclose(frames, np.broadcast_to(frames[:, :1], frames.shape), atol=1e-6)


def test_silence_is_not_equalised_into_sound():
    assert (recolouring.equalised(flat(-1), CODEC, 12.0, KEY) == -1).all()


def test_a_share_of_examples_lose_their_top_and_keep_the_rest():
    frames = as_frames(recolouring.band_limited(flat(0.5), CODEC, 0.5, KEY))
    assert (frames[:, :, :67] == 0.5).all()
    assert np.mean(frames[:, 0, -1] == -1) == pytest.approx(0.45, abs=0.07)
    assert (np.diff(frames) <= 0).all()


def test_both_sides_of_a_pair_are_cut_at_the_same_bin():
    target, reference = (recolouring.band_limited(flat(level), CODEC, 1.0, KEY) for level in (0.5, -0.25))
    np.testing.assert_array_equal(target < 0.5, reference < -0.25)
