"""TensorBoard scalars, pictures and audio."""

from collections.abc import Mapping

import jax
import numpy as np
import tensorflow as tf
from etils import epath

from n2n_jax.models.base import Summaries


class SummaryWriter:
    """Writes in the first process only."""

    def __init__(self, folder: epath.Path):
        is_first = jax.process_index() == 0
        self._writer = tf.summary.create_file_writer(str(folder)) if is_first else tf.summary.create_noop_writer()

    def write(self, step: int, scalars: Mapping[str, float], media: Summaries | None = None) -> None:
        with self._writer.as_default(step):
            for name, value in scalars.items():
                tf.summary.scalar(name, value)
            for name, image in media.images.items() if media else ():
                tf.summary.image(name, image[None])
            for name, (samples, rate) in media.audio.items() if media else ():
                tf.summary.audio(name, np.clip(samples, -1, 1)[None, :, None], rate)
        self._writer.flush()
