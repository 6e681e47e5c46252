"""Stable Audio's DiT, with the dual-input content encoder and the hybrid conditioning."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.dense import Dense, LayerNorm
from n2n_jax.layers.stack import Context, Stack
from n2n_jax.models.break_the_beat.config import BeatConfig
from n2n_jax.models.break_the_beat.hit_head import HitHead
from n2n_jax.models.break_the_beat.inputs import REFERENCE
from n2n_jax.models.break_the_beat.loops import DRUMS
from n2n_jax.pretrained.dit import STYLE, Dit, Latents, NumberEmbedder
from n2n_jax.pretrained.oobleck import Oobleck

Flags = Bool[Array, "batch"]


class Condition(NamedTuple):
    """All that stays the same from one sampling step to the next."""

    # The reference's latents, or none of them.
    context: Latents
    added: Latents
    mask: Bool[Array, "batch frames"]
    prepended: Float[Array, "batch 2 width"]
    memory: Float[Array, "batch memory memory_width"]
    memory_mask: Bool[Array, "batch memory"]


class ContentEncoder(nnx.Module):
    def __init__(self, config: BeatConfig, rngs: nnx.Rngs):
        width = config.content.width
        self.grid = Dense(DRUMS + 1, width, ("features", "embed"), rngs, gain=3)
        self.audio = Dense(config.latent_channels, width, ("features", "embed"), rngs)
        self.rhythm = Stack(config.content, dataclasses.replace(STYLE, parts=("self", "mlp")), rngs)
        self.timbre = Stack(config.content, dataclasses.replace(STYLE, parts=("cross", "mlp")), rngs)
        self.norm = LayerNorm(width, rngs)

    def __call__(
        self, grids: list[tuple[Array, Array]], reference: Latents, has_frame: Bool[Array, "batch frames"]
    ) -> Float[Array, "batch steps width"]:
        """Each grid, with its mask, goes through the same weights, and the results follow one another."""
        x = jnp.concatenate([self.rhythm(self.grid(grid), Context(has_step)) for grid, has_step in grids], axis=1)
        return self.norm(self.timbre(x, Context(memory=self.audio(reference), memory_mask=has_frame)))


class BeatNetwork(nnx.Module):
    def __init__(self, config: BeatConfig, rngs: nnx.Rngs):
        self.config, channels = config, config.latent_channels
        self.dit, self.content = Dit(config.dit, channels, rngs), ContentEncoder(config, rngs)
        self.steps = NumberEmbedder(config.dit, rngs)
        self.steps_token = Dense(config.dit.memory_width, config.dit.stack.width, ("features", "embed"), rngs)
        self.autoencoder = None if config.mel_codec else Oobleck(config.autoencoder, rngs)
        if config.content_enters == "addition":
            # From zero, so that a pretrained DiT starts undisturbed.
            self.addition = Dense(config.content.width, channels, ("embed", "features"), rngs, gain=0)
        if config.hit_head and config.mel_codec:
            self.hit_head = HitHead(config.hit_head, config.mel_codec, rngs)

    def encode(self, audio: Float[Array, "batch length channels"], key: Array | None) -> Latents:
        """The mel codec's latents were made in the input pipeline."""
        return audio if self.autoencoder is None else self.autoencoder.encode(audio, key)

    def estimate(
        self, batch: Mapping[str, Array], reference: Latents
    ) -> tuple[Latents, Float[Array, "batch taps drums"]]:
        frames = reference.reshape(len(reference), -1, self.hit_head.codec.bins)
        has_frame = jnp.repeat(batch[f"{REFERENCE}has_frame"], frames.shape[1] // reference.shape[1], axis=1)
        taps = {name: batch[REFERENCE + name] for name in ("has_tap", "tap_frame", "tap_is_alone")}
        centre, logits = self.hit_head(frames, has_frame, taps, batch["strikes"])
        return centre.reshape(reference.shape), logits

    def condition(
        self,
        batch: Mapping[str, Array],
        reference: Latents,
        is_tap: Flags,
        reference_is_tap: Flags,
        centre: Latents | None,
    ) -> Condition:
        sides = [(REFERENCE, reference_is_tap)] * self.config.reference_context + [("", is_tap)]
        is_tap_column = jnp.arange(DRUMS + 1) == DRUMS
        grids = [
            (batch[f"{side}grid"] * (is_tap_column == tap[:, None, None]), batch[f"{side}has_step"])
            for side, tap in sides
        ]
        content = self.content(grids, reference, batch[f"{REFERENCE}has_frame"])
        mask = jnp.concatenate([batch[f"{side}has_frame"] for side, _ in sides], axis=1)
        seconds, steps = (
            batch["has_frame"].sum(axis=1) * self.config.latent_seconds,
            self.steps(batch["has_step"].sum(axis=1)),
        )
        memory, memory_mask = jnp.stack([self.dit.duration(seconds), steps], axis=1), jnp.ones((len(mask), 2), bool)
        if self.config.content_enters == "addition":
            aligner = [
                batch[f"{side}step_of_frame"] + index * self.config.grid_steps for index, (side, _) in enumerate(sides)
            ]
            added = self.addition(jnp.take_along_axis(content, jnp.concatenate(aligner, axis=1)[..., None], axis=1))
        else:
            memory = jnp.concatenate([memory, content], axis=1)
            memory_mask = jnp.concatenate([memory_mask, *(has_step for _, has_step in grids)], axis=1)
            added = jnp.zeros((*mask.shape, 1))
        context = reference[:, : reference.shape[1] * self.config.reference_context]
        if centre is not None:
            added += 3 * jnp.concatenate([0 * context, jax.lax.stop_gradient(centre)], axis=1)
        prepended = jnp.stack([self.dit.embed_span(0 * seconds, seconds), self.steps_token(steps)], axis=1)
        return Condition(context, added, mask, prepended, memory, memory_mask)

    def velocity(self, noisy: Latents, time: Float[Array, "batch"], given: Condition) -> Latents:
        prepended = jnp.concatenate([self.dit.embed_time(time)[:, None], given.prepended], axis=1)
        latents = jnp.concatenate([given.context, noisy], axis=1)
        output = self.dit(
            latents, prepended, given.memory, added=given.added, mask=given.mask, memory_mask=given.memory_mask
        )
        return output[:, given.context.shape[1] :]
