"""Any of our models as a `t5x.models.BaseModel`.

Only the trained weights are t5x's `params`. The others are Flax mutables, which t5x shards and saves but never
differentiates: `untrained` holds frozen weights and batch-norm statistics, and `clock` counts the steps.
"""

import functools
from collections.abc import Mapping
from typing import Any, NoReturn

import clu.metrics
import jax
import jax.numpy as jnp
from flax.linen.partitioning import AxisMetadata
from jaxtyping import Array
from t5x import models, partitioning, train_state, utils

from n2n_jax.errors import InputError
from n2n_jax.layers.blueprint import Weights, weights_of
from n2n_jax.models.base import BaseModel, Batch, Scalar
from n2n_jax.training.t5x_adapter.datasets import FeatureConverter
from n2n_jax.training.t5x_adapter.optimizer import OptimizerDef
from n2n_jax.training.t5x_adapter.trees import flat, nested, under
from n2n_jax.training.train import initial_weights
from n2n_jax.training.trainer import StepConfig, network_context, training_progress

_NO_INFERENCE = "t5x's inference takes batches of one length, and these models take whole recordings: use `t5x eval`"


class Model(models.BaseModel):
    """`model` for t5x's trainer.

    Args:
        total_steps: the length of the run, over which a loss anneals.
        step_cfg: gives the EMA's decay and the precision. Microbatches and random bits are t5x's own settings.
        initial_checkpoint_path: weights for a new run to start from, with a new optimiser.
    """

    def __init__(
        self,
        model: BaseModel,
        total_steps: int,
        step_cfg: StepConfig = StepConfig(),
        initial_checkpoint_path: str | None = None,
    ):
        objectives = model.objectives()
        if len(objectives) != 1:
            raise InputError(
                f"t5x cannot train the {model.family} model: its step has one loss and one optimiser, and this model "
                f"has {len(objectives)} that take turns ({', '.join(objectives)}). Use n2n-jax's own trainer."
            )
        (self._objective,) = objectives.values()
        super().__init__(OptimizerDef(self._objective.optimizer, step_cfg.average_decay))
        self.FEATURE_CONVERTER_CLS = functools.partial(FeatureConverter, model)
        self.model = model
        self.initial_checkpoint_path = initial_checkpoint_path
        self._total_steps = total_steps
        self._step_cfg = step_cfg

    def attach(self, partitioner: partitioning.PjitPartitioner, batch_size: int) -> None:
        """Tells the model what t5x does not: the run's devices, and the size of a whole batch."""
        self._partitioner = partitioner
        self._batch_size = batch_size

    def get_initial_variables(
        self,
        rng: Array,
        input_shapes: Any = None,
        input_types: Any = None,
        given: Weights | None = None,
    ) -> Any:
        """Random weights, except for those `given`."""
        if not hasattr(self, "_partitioner"):
            raise InputError("this model needs train.train_state_initializer_cls = @t5x_adapter.TrainStateInitializer")
        blueprint = self.model.blueprint
        trained_names = set(filter(self._objective.trains, blueprint.parameter_names))
        weights = blueprint.initialise(jax.random.wrap_key_data(rng)) | (given or {})

        variables: dict[str, Any] = {}
        for name, array in weights.items():
            collection = "params" if name in trained_names else "untrained"
            variables[f"{collection}/{name}"] = array
            variables[f"{collection}_axes/{name}_axes"] = AxisMetadata(self._logical_axes(name))
        for name in ("step", "examples"):
            variables[f"clock/{name}"] = jnp.zeros((), jnp.int32)
            variables[f"clock_axes/{name}_axes"] = AxisMetadata(())
        return nested(variables)

    def _logical_axes(self, name: str) -> tuple[str | None, ...]:
        """Only those that the mesh can split evenly are named, since t5x refuses an uneven or a repeated axis."""
        blueprint = self.model.blueprint
        mesh_shape = self._partitioner.mesh.shape
        rules = self._partitioner.logical_axis_rules
        named: list[str | None] = []
        for axis, size in zip(blueprint.logical_axes[name] or (), blueprint.shapes[name].shape, strict=False):
            part_counts = [mesh_shape[mesh_axis] for ruled, mesh_axis in rules if ruled == axis and mesh_axis]
            is_split = bool(part_counts) and all(size % count == 0 for count in part_counts)
            named.append(axis if is_split else None)
        return tuple(named)

    def loss_fn(self, params: Any, batch: Batch, dropout_rng: Array, flax_mutables: Any) -> tuple[Scalar, Any]:
        """t5x calls this for each microbatch, and sums the gradients. Each loss is weighted to make that their mean."""
        # Our trainer splits a step's key among the objectives, so this gives the draws that it would.
        (key,) = jax.random.split(jax.random.wrap_key_data(dropout_rng), 1)
        loss, metrics, untrained = self._measure(params, batch, key, flax_mutables)

        microbatch_size = len(next(iter(batch.values())))
        clock = flax_mutables["clock"]
        finished_steps, examples = jnp.divmod(clock["examples"] + microbatch_size, self._batch_size)
        new_clock = {"step": clock["step"] + finished_steps, "examples": examples}
        new_mutables = nested(under("untrained", untrained) | under("clock", new_clock))
        return loss * (microbatch_size / self._batch_size), (metrics, new_mutables)

    def eval_fn(self, params: Any, batch: Batch, flax_mutables: Any) -> tuple[Scalar, Any]:
        """t5x gives neither a key nor the EMA, so this is the latest weights' loss with a fixed key."""
        loss, metrics, _ = self._measure(params, batch, jax.random.key(0), flax_mutables)
        return loss, metrics

    def _measure(self, params: Any, batch: Batch, key: Array, mutables: Any) -> tuple[Scalar, Any, Weights]:
        """The loss, the metrics, and the untrained weights with their new batch-norm statistics."""
        untrained = flat(mutables.get("untrained", {}))
        network = self.model.blueprint.bind(flat(params) | untrained)
        progress = training_progress(mutables["clock"]["step"], self._total_steps)
        with network_context(self._partitioner.mesh, self._step_cfg):
            loss, terms = self._objective.loss_fn(network, batch, key, progress)

        metrics = {}
        for name, value in {"loss": loss, **terms}.items():
            metrics[name] = clu.metrics.Average.from_model_output(jnp.asarray(value, jnp.float32))
        new_weights = weights_of(network)
        return loss, metrics, {name: new_weights[name] for name in untrained}

    def predict_batch_with_aux(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(_NO_INFERENCE)

    def score_batch(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(_NO_INFERENCE)


class TrainStateInitializer(utils.TrainStateInitializer):
    """Starts a new run from the model's pretrained weights, or from its `initial_checkpoint_path`."""

    def __init__(
        self,
        optimizer_def: OptimizerDef,
        init_fn: Any,
        input_shapes: Mapping[str, tuple[int, ...]],
        partitioner: partitioning.PjitPartitioner,
        input_types: Any = None,
    ):
        self._model: Model = init_fn.__self__
        batch_size, *_ = next(iter(input_shapes.values()))
        self._model.attach(partitioner, batch_size)
        super().__init__(optimizer_def, init_fn, input_shapes, partitioner, input_types)

    def from_scratch(self, init_rng: Array) -> train_state.TrainState:
        model = self._model

        # The weights are an argument, since as constants they would be compiled into the program.
        def initialise(rng: Array, given: Weights) -> train_state.TrainState:
            variables = model.get_initial_variables(rng, given=given)
            return train_state.FlaxOptimTrainState.create(model.optimizer_def, variables)

        partitioned = self._partitioner.partition(initialise, None, self.train_state_axes)
        return partitioned(init_rng, initial_weights(model.model, model.initial_checkpoint_path))
