"""Our models and tasks under Google's own t5x, which this package alone imports. gin files name what is listed here."""

from n2n_jax.training.t5x_adapter.datasets import get_dataset, get_training_eval_datasets
from n2n_jax.training.t5x_adapter.model import Model, TrainStateInitializer
from n2n_jax.training.t5x_adapter.optimizer import unknown_learning_rate
from n2n_jax.training.t5x_adapter.run_description import describe_run

__all__ = [
    "Model",
    "TrainStateInitializer",
    "describe_run",
    "get_dataset",
    "get_training_eval_datasets",
    "unknown_learning_rate",
]
