"""What the `bands` departure is told of the context. It is no part of the paper."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.attention import mask_bias
from n2n_jax.layers.band_denoiser import BandDenoiser, Heard, Planes

HEARD_PLANES = 3
GIVEN_PLANES = 5
# Brings frames, which mostly lie within 0.3 of each other, to the spread of the other planes.
_FRAME_GAIN = 3
# For about this long after a seam, the context's last frame says how the sound goes on.
_SEAM_FRAMES = 12
# From the frames' scale to log magnitude, roughly, so that a mean over time weighs each frame by its magnitude.
_LOG_MAGNITUDE_PER_UNIT = 5

Frames = Float[Array, "batch frames bins"]
Spectrum = Float[Array, "batch 1 bins"]


class HeardContext(NamedTuple):
    bands: Heard
    is_heard: Bool[Array, "batch 1 1"]
    # How the context differed from the head's estimate of it: in its last frame, and where it was loud.
    last_residual: Spectrum
    mean_residual: Spectrum
    # A reference has no estimate, so its own level in each bin has to tell its colour.
    spectrum: Spectrum

    def only_where(self, is_kept: Bool[Array, "batch"]) -> "HeardContext":
        """For classifier-free guidance."""
        band_count = len(self.bands.mask) // len(is_kept)
        mask = self.bands.mask & jnp.repeat(is_kept, band_count)[:, None]
        return self._replace(bands=self.bands._replace(mask=mask), is_heard=self.is_heard & is_kept[:, None, None])

    def planes_beside(self, estimate: Frames, decoded: Frames) -> Planes:
        """What the denoiser is given at each frame of the segment."""
        fading = np.exp(-np.arange(estimate.shape[1]) / _SEAM_FRAMES)[:, None]
        seam = fading * self.last_residual
        contrast = _FRAME_GAIN * (self.spectrum - _mean_where_loud(estimate, estimate))
        from_context = [self.is_heard * plane for plane in (seam, self.mean_residual, contrast)]
        return jnp.stack(jnp.broadcast_arrays(_FRAME_GAIN * estimate, decoded, *from_context), axis=-1)


def hear(
    denoiser: BandDenoiser,
    context: Frames,
    residual: Frames,
    has_context: Bool[Array, "batch frames"],
    has_residual: Bool[Array, "batch frames 1"],
) -> HeardContext:
    planes = jnp.stack(jnp.broadcast_arrays(_FRAME_GAIN * context, residual, has_residual), axis=-1)
    levels = context + mask_bias(has_context)[..., None]
    return HeardContext(
        bands=denoiser.hear(planes, has_context),
        is_heard=has_context.any(axis=1)[:, None, None],
        last_residual=residual[:, -1:],
        mean_residual=_mean_where_loud(residual, levels),
        spectrum=_mean_where_loud(context, levels),
    )


def _mean_where_loud(values: Frames, levels: Frames) -> Spectrum:
    weights = jax.nn.softmax(_LOG_MAGNITUDE_PER_UNIT * levels, axis=1)
    return jnp.sum(weights * values, axis=1, keepdims=True)
