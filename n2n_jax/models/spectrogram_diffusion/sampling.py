"""Sampling one segment's frames."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from n2n_jax.diffusion import variance_preserving as diffusion
from n2n_jax.layers.attention import KeysAndValues
from n2n_jax.layers.stack import Context
from n2n_jax.models.spectrogram_diffusion.colour import starting_noise
from n2n_jax.models.spectrogram_diffusion.hearing import HeardContext
from n2n_jax.models.spectrogram_diffusion.network import Frames, SynthNetwork

_FEWEST_ANCESTRAL_STEPS = 100


def sample_segment(network: SynthNetwork, steps: int, inputs: dict[str, Array], key: Array) -> Frames:
    """With no `steps`, the note head's estimate alone."""
    frames, _ = sample_beside_estimate(network, steps, inputs, key)
    return frames


def sample_beside_estimate(
    network: SynthNetwork, steps: int, inputs: dict[str, Array], key: Array
) -> tuple[Frames, Frames]:
    """The frames, and the note head's estimate of them, which without a head is the frames again."""
    config = network.config
    estimate = None
    if config.note_head:
        controllers = (inputs.get("gains"), inputs.get("detuning_semitones"))
        estimate = network.note_head(inputs["voices"], config.target_frames, *controllers)
        if not steps:
            return jnp.clip(estimate, -1, 1), estimate

    encoded = network.encode(inputs["tokens"], inputs["context"], inputs["has_context"], None)
    keys_and_values = network.decoder.stack.project_memory(encoded.memory)  # type: ignore[arg-type]
    encoded = encoded._replace(memory=keys_and_values)

    noise_key, sampler_key = jax.random.split(key)
    batch = len(inputs["tokens"])
    shape = (batch, config.target_frames, config.codec.bins)
    noise = starting_noise(noise_key, shape, inputs["has_context"], config.colour_noise)
    if config.autoregressive:
        frames = _sample_autoregressively(network, encoded, noise)
        return frames, frames

    heard = None
    if config.bands:
        heard = network.hear(inputs["context"], inputs["context_estimate"], inputs["has_context"], inputs["follows"])
    frames = _reverse_diffusion(network, encoded, estimate, heard, noise, steps, sampler_key)
    return frames, frames if estimate is None else estimate


def _reverse_diffusion(
    network: SynthNetwork,
    encoded: Context,
    estimate: Frames | None,
    heard: HeardContext | None,
    noise: Frames,
    steps: int,
    key: Array,
) -> Frames:
    """Section 3.2: evenly spaced times on the cosine schedule, with classifier-free guidance."""
    config = network.config
    temperature = config.sampling.temperature
    to_clean = diffusion.clean_from_velocity if config.predicts_velocity else diffusion.clean_from_noise
    # The decoder makes (frames - centre) / scale, which without a note head is the frames themselves.
    centre = 0.0 if estimate is None else estimate
    scale = config.note_head.residual_scale if config.note_head else 1.0

    def denoise(noisy: Frames, log_snr: Array) -> Frames:
        def predict(is_conditioned: bool) -> Frames:
            mask = encoded.memory_mask & is_conditioned  # type: ignore[operator]
            time = diffusion.cosine_time(log_snr)
            kept = heard and heard.only_where(jnp.full(len(noisy), is_conditioned))
            return network.denoise(noisy, time, encoded._replace(memory_mask=mask), estimate, kept, None)

        prediction = diffusion.guide(predict, config.sampling.guidance)
        clean = to_clean(noisy, prediction, log_snr)
        clipped_frames = jnp.clip(centre + scale * clean, -1, 1)
        return (clipped_frames - centre) / scale

    times = jnp.arange(steps, 0, -1) / steps
    log_snrs = diffusion.cosine_log_snr(times)
    # The ancestral sampler would add white noise where the model has learned a colour's.
    if steps >= _FEWEST_ANCESTRAL_STEPS and not config.colour_noise:
        sampled = diffusion.sample_ancestrally(denoise, noise, log_snrs, key, temperature)
    else:
        sampled = diffusion.sample_with_dpm_solver(denoise, temperature * noise, log_snrs)
    return centre + scale * sampled


def _sample_autoregressively(network: SynthNetwork, encoded: Context, noise: Frames) -> Frames:
    """Section 3.1: frame by frame, with a key-value cache, and dither added to each."""
    config = network.config
    decoder = network.decoder
    batch, frame_count, _ = noise.shape
    # From units of log magnitude to the frames' scale of -1 to 1.
    log_range = config.codec.highest - config.codec.lowest
    dither = noise * 2 * config.sampling.dither_variance**0.5 / log_range

    def step(carry: tuple[Frames, KeysAndValues], index: Array) -> tuple[tuple[Frames, KeysAndValues], Array]:
        previous_frame, cache = carry
        x = network.input(previous_frame) + decoder.positions[...][index]
        x, cache = decoder.stack.extend(x, encoded, cache, index)
        frame = network.output(decoder.norm(x)) + dither[:, index, None]
        return (frame, cache), frame[:, 0]

    start_frame = jnp.zeros_like(dither[:, :1])
    cache = decoder.stack.empty_cache(batch, frame_count)
    _, frames = jax.lax.scan(step, (start_frame, cache), jnp.arange(frame_count))
    return jnp.clip(frames.swapaxes(0, 1), -1, 1)
