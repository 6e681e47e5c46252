"""Stable Audio's DiT, with the dual-input content encoder and the hybrid conditioning of Fig. 1."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.band_denoiser import BandDenoiser, Heard, Planes
from n2n_jax.layers.dense import Dense, LayerNorm
from n2n_jax.layers.precision import in_float32
from n2n_jax.layers.stack import Context, Stack
from n2n_jax.models.break_the_beat.config import BeatConfig
from n2n_jax.models.break_the_beat.hit_head import HitHead
from n2n_jax.models.break_the_beat.inputs import REFERENCE, TARGET
from n2n_jax.models.break_the_beat.loops import DRUMS, TAP_COLUMN
from n2n_jax.pretrained.dit import STYLE, Dit, Latents, NumberEmbedder
from n2n_jax.pretrained.oobleck import Oobleck

# The hit head's estimate is added to the DiT's input at this gain.
_ESTIMATE_GAIN = 3

Flags = Bool[Array, "batch"]
Batch = Mapping[str, Array]
Content = Float[Array, "batch steps width"]


class Grid(NamedTuple):
    """One loop's Arrangement or Tap representation."""

    values: Float[Array, "batch steps 10"]
    has_step: Bool[Array, "batch steps"]


class Condition(NamedTuple):
    """Y of eq. 1 without the time: all that stays the same from one sampling step to the next."""

    # Concatenation: the reference's latents, or none of them.
    context: Latents
    # Input addition: the aligned content features.
    added: Latents
    mask: Bool[Array, "batch frames"]
    # Prepending: c_dur and c_steps.
    prepended: Float[Array, "batch 2 width"]
    # What the DiT's cross-attention reads in place of text.
    memory: Float[Array, "batch memory memory_width"]
    memory_mask: Bool[Array, "batch memory"]
    bands: "BandCondition | None" = None


class BandCondition(NamedTuple):
    # Of the target: the head's estimate, and the content as it is added to the DiT's input.
    given: Planes
    has_frame: Bool[Array, "batch frames"]
    reference: Heard


class ContentEncoder(nnx.Module):
    """The dual-input content encoder f_enc of section 3.2."""

    def __init__(self, config: BeatConfig, rngs: nnx.Rngs):
        width = config.content.width
        self_attention = dataclasses.replace(STYLE, parts=("self", "mlp"))
        cross_attention = dataclasses.replace(STYLE, parts=("cross", "mlp"))
        self.grid = Dense(DRUMS + 1, width, ("features", "embed"), rngs, gain=3)
        self.audio = Dense(config.latent_channels, width, ("features", "embed"), rngs)
        self.rhythm = Stack(config.content, self_attention, rngs)
        self.timbre = Stack(config.content, cross_attention, rngs)
        self.norm = LayerNorm(width, rngs)

    def __call__(self, grids: list[Grid], reference: Latents, has_frame: Bool[Array, "batch frames"]) -> Content:
        """c_cont. Each grid goes through the same weights, and the results are concatenated in time."""
        rhythms = []
        for grid in grids:
            embedded = self.grid(grid.values)
            rhythms.append(self.rhythm(embedded, Context(mask=grid.has_step)))
        x = jnp.concatenate(rhythms, axis=1)
        x = self.timbre(x, Context(memory=self.audio(reference), memory_mask=has_frame))
        return self.norm(x)


class BeatNetwork(nnx.Module):
    def __init__(self, config: BeatConfig, rngs: nnx.Rngs):
        self.config = config
        self.dit = Dit(config.dit, config.latent_channels, rngs)
        self.content = ContentEncoder(config, rngs)
        # The total-step conditioner.
        self.steps = NumberEmbedder(config.dit, rngs)
        self.steps_token = Dense(config.dit.memory_width, config.dit.stack.width, ("features", "embed"), rngs)
        # It makes the targets, which must not depend on the precision of training.
        self.autoencoder = None if config.mel_codec else in_float32(Oobleck(config.autoencoder, rngs))
        if config.content_enters == "addition":
            # From zero, so that a pretrained DiT starts undisturbed.
            self.addition = Dense(config.content.width, config.latent_channels, ("embed", "features"), rngs, gain=0)
        if config.hit_head and config.mel_codec:
            # It is small, and exponentiates its outputs.
            self.hit_head = in_float32(HitHead(config.hit_head, config.mel_codec, rngs))
        self.bands = None
        if config.bands and config.mel_codec:
            self.bands = nnx.data(BandDenoiser(config.bands, config.mel_codec.bins, 3, 1, rngs))

    def encode(self, audio: Float[Array, "batch length channels"], key: Array | None) -> Latents:
        """The VAE's latents. The mel codec's were made in the input pipeline."""
        return audio if self.autoencoder is None else self.autoencoder.encode(audio, key)

    def estimate(self, batch: Batch, reference: Latents) -> tuple[Latents, Float[Array, "batch taps drums"]]:
        """The hit head's estimate of the target's latents, and its logits for the drums of the reference's taps."""
        mel_frames = self._as_mel_frames(reference)
        has_mel_frame = jnp.repeat(batch[f"{REFERENCE}has_frame"], self.config.mel_frames_per_latent, axis=1)
        taps = {name: batch[REFERENCE + name] for name in ("has_tap", "tap_frame", "tap_is_alone")}
        estimate, drum_logits = self.hit_head(mel_frames, has_mel_frame, taps, batch["strikes"])
        return estimate.reshape(reference.shape), drum_logits

    def centre_and_scale(self, estimate: Latents, is_hidden: Flags) -> tuple[Latents, Float[Array, "batch 1 1"]]:
        """With a hit head, the DiT makes (latents - centre) / scale. The centre is the estimate, or 0 if hidden."""
        head = self.config.hit_head
        assert head is not None
        is_hidden = is_hidden[:, None, None]
        return jnp.where(is_hidden, 0, estimate), jnp.where(is_hidden, head.latent_scale, head.residual_scale)

    def condition(
        self,
        batch: Batch,
        reference: Latents,
        is_tap: Flags,
        reference_is_tap: Flags,
        estimate: Latents | None,
    ) -> Condition:
        """The hybrid conditioning of section 3.3. The DiT's sequence is the reference, if it has it, and the target."""
        config = self.config
        sides = [REFERENCE, TARGET] if config.reference_context else [TARGET]
        is_tap_by_side = {REFERENCE: reference_is_tap, TARGET: is_tap}
        grids = [_grid_of(batch, side, is_tap_by_side[side]) for side in sides]
        content = self.content(grids, reference, batch[f"{REFERENCE}has_frame"])

        # Concatenation.
        context_frames = reference.shape[1] if config.reference_context else 0
        context = reference[:, :context_frames]
        mask = jnp.concatenate([batch[f"{side}has_frame"] for side in sides], axis=1)

        # Prepending.
        seconds = batch["has_frame"].sum(axis=1) * config.latent_seconds
        steps = self.steps(batch["has_step"].sum(axis=1))
        span_token = self.dit.embed_span(start_seconds=0 * seconds, seconds=seconds)
        prepended = jnp.stack([span_token, self.steps_token(steps)], axis=1)
        memory = jnp.stack([self.dit.duration(seconds), steps], axis=1)
        memory_mask = jnp.ones(memory.shape[:2], bool)

        # Input addition, or Table 3's cross-attention in its place.
        if config.content_enters == "addition":
            added = self.addition(self._align(content, batch, sides))
        else:
            added = jnp.zeros((*mask.shape, 1))
            memory = jnp.concatenate([memory, content], axis=1)
            step_masks = [grid.has_step for grid in grids]
            memory_mask = jnp.concatenate([memory_mask, *step_masks], axis=1)

        bands = None
        if estimate is not None:
            estimate = jax.lax.stop_gradient(estimate)
            bands = self._band_condition(batch, reference, estimate, added[:, context_frames:])
            added += _ESTIMATE_GAIN * jnp.concatenate([0 * context, estimate], axis=1)
        return Condition(context, added, mask, prepended, memory, memory_mask, bands)

    def velocity(self, noisy: Latents, time: Float[Array, "batch"], condition: Condition) -> Latents:
        """v_θ(z_t, Y) of eq. 1."""
        time_token = self.dit.embed_time(time)[:, None]
        prepended = jnp.concatenate([time_token, condition.prepended], axis=1)
        latents = jnp.concatenate([condition.context, noisy], axis=1)
        output = self.dit(
            latents,
            prepended,
            condition.memory,
            added=condition.added,
            mask=condition.mask,
            memory_mask=condition.memory_mask,
        )
        context_frames = condition.context.shape[1]
        velocity = output[:, context_frames:].astype(jnp.float32)
        if self.bands is None or condition.bands is None:
            return velocity
        given, has_frame, reference = condition.bands
        given = jnp.concatenate([given, self._as_mel_frames(velocity)[..., None]], axis=-1)
        correction = self.bands(self._as_mel_frames(noisy), given, time, reference, has_frame)
        return velocity + correction.reshape(velocity.shape)

    def _band_condition(
        self, batch: Batch, reference: Latents, estimate: Latents, content: Latents
    ) -> BandCondition | None:
        if self.bands is None:
            return None
        has_frame, has_reference_frame = (
            jnp.repeat(batch[f"{side}has_frame"], self.config.mel_frames_per_latent, axis=1)
            for side in (TARGET, REFERENCE)
        )
        heard = self.bands.hear(_ESTIMATE_GAIN * self._as_mel_frames(reference)[..., None], has_reference_frame)
        given = jnp.stack([self._as_mel_frames(_ESTIMATE_GAIN * estimate), self._as_mel_frames(content)], axis=-1)
        return BandCondition(given, has_frame, heard)

    def _as_mel_frames(self, latents: Latents) -> Float[Array, "batch mel_frames bins"]:
        batch, frames, _ = latents.shape
        return latents.reshape(batch, frames * self.config.mel_frames_per_latent, -1)

    def _align(self, content: Content, batch: Batch, sides: list[str]) -> Float[Array, "batch frames width"]:
        """The Content Aligner, which gives each latent frame the features of its nearest step."""
        steps_by_side = []
        for index, side in enumerate(sides):
            first_step = index * self.config.grid_steps
            steps_by_side.append(batch[f"{side}step_of_frame"] + first_step)
        step_of_frame = jnp.concatenate(steps_by_side, axis=1)
        return jnp.take_along_axis(content, step_of_frame[..., None], axis=1)


def _grid_of(batch: Batch, side: str, is_tap: Flags) -> Grid:
    """The Tap representation keeps only the last column, and the Arrangement only the other nine."""
    is_tap_column = jnp.arange(DRUMS + 1) == TAP_COLUMN
    is_kept = is_tap_column == is_tap[:, None, None]
    return Grid(batch[f"{side}grid"] * is_kept, batch[f"{side}has_step"])
