"""Fitting a tiny model to a few examples with the real trainer."""

import jax
import numpy as np

from n2n_jax.training.partitioning import PjitPartitioner
from n2n_jax.training.trainer import StepConfig, Trainer, inference_weights


def batch_of(model, examples, lengths):
    features = [model.convert_features(example, lengths) for example in examples]
    return {
        name: np.stack([one[name] for one in features]).astype(shape.dtype)
        for name, shape in model.feature_shapes(lengths).items()
    }


def fit(model, examples, steps, batch_size=None, given=None, average_decay=0.0):
    """The weights' EMA, and each metric at every step. A batch is all the examples, or `batch_size` of them."""
    rng = np.random.default_rng(0)
    count = len(next(iter(examples.values())))
    partitioner = PjitPartitioner()
    trainer = Trainer(model, partitioner, partitioner.mesh(), StepConfig(average_decay=average_decay), steps)
    state, history = trainer.initial_state(0, given or {}), []
    for _ in range(steps):
        rows = rng.choice(count, batch_size, replace=False) if batch_size else slice(None)
        batch = {name: array[rows] for name, array in examples.items()}
        state, metrics = trainer.step(state, batch, 0)
        history.append(jax.device_get(metrics))
    return inference_weights(state), {name: np.array([step[name] for step in history]) for name in history[0]}
