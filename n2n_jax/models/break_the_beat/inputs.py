"""A target loop and its reference as one example, the same in training and at inference."""

import numpy as np
from jaxtyping import Float

from n2n_jax.models.break_the_beat import head_inputs
from n2n_jax.models.break_the_beat.config import BeatConfig
from n2n_jax.models.break_the_beat.loops import Loop, loop_inputs

REFERENCE = "reference_"

Inputs = dict[str, np.ndarray]


def target_inputs(loop: Loop, config: BeatConfig) -> Inputs:
    inputs = loop_inputs(loop, config)
    if config.hit_head and (codec := config.mel_codec):
        per_latent = config.samples_per_latent // codec.hop_samples
        inputs["strikes"] = head_inputs.strikes(loop.hits, config.latent_frames * per_latent, codec)
        inputs |= head_inputs.tap_inputs(loop, loop.frames * per_latent, codec, config.hit_head.taps)
    return inputs


def reference_inputs(loop: Loop, samples: Float[np.ndarray, "samples"], config: BeatConfig) -> Inputs:
    inputs = loop_inputs(loop, config) | {"audio": config.for_codec(samples)}
    if config.hit_head and (codec := config.mel_codec):
        frames = loop.frames * config.samples_per_latent // codec.hop_samples
        inputs |= head_inputs.tap_inputs(loop, frames, codec, config.hit_head.taps)
    return {REFERENCE + name: array for name, array in inputs.items()}
