"""The training state, and the jitted step that advances it."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypedDict, get_args

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding
from jaxtyping import Array

from n2n_jax.errors import InputError
from n2n_jax.layers.blueprint import Weights, weights_of
from n2n_jax.layers.precision import Dtype, computing_in
from n2n_jax.models.base import BaseModel, Batch, Metrics, Objective, Scalar
from n2n_jax.store.compiler_options import compiler_options
from n2n_jax.training.partitioning import PjitPartitioner, batch_sharding, replicated


class TrainState(TypedDict):
    step: Any
    weights: Weights
    # The exponential moving average (EMA) of the trained weights, which evaluation and export use.
    averaged: Weights
    # Each objective's optimiser state.
    optimizers: dict[str, Any]


def inference_weights(state: Mapping[str, Any]) -> Weights:
    """The EMA of the trained weights, with the frozen ones and the batch-norm statistics."""
    return state["weights"] | state["averaged"]


def mean_metrics(steps: Sequence[Metrics]) -> dict[str, float]:
    """Waits for the steps to finish, and averages each of their metrics on the host."""
    fetched = jax.device_get(steps)
    means = {}
    for name in fetched[0]:
        values = [metrics[name] for metrics in fetched]
        means[name] = float(np.mean(values))
    return means


def is_total_loss(metric_name: str) -> bool:
    """Whether the metric is an objective's whole loss, and not a term of it."""
    return metric_name.split("/")[-1] == "loss"


@dataclasses.dataclass(frozen=True)
class StepConfig:
    # The batch is worked through in this many parts, whose gradients are averaged.
    num_microbatches: int = 1
    # The EMA's decay. At 0 the EMA is the latest weights.
    average_decay: float = 0.9999
    # XLA's own random bits: quicker on a TPU, but they depend on the hardware and the sharding.
    use_hardware_rng: bool = False
    # Of the network's matrix products and convolutions. Weights, optimiser state and losses are always float32.
    dtype: Dtype = "float32"

    def __post_init__(self) -> None:
        if self.dtype not in get_args(Dtype):
            raise InputError(f"DTYPE must be {' or '.join(get_args(Dtype))}, not {self.dtype!r}")


def training_progress(step: Array, total_steps: int) -> Scalar:
    """0 at the first step, and 1 at the last."""
    last_step = max(total_steps - 1, 1)
    return jnp.minimum(step / last_step, 1)


def update_ema(ema: Weights, weights: Weights, step: Array, average_decay: float) -> Weights:
    # The decay warms up, so that the EMA is of use in a brief run too.
    warmup_decay = (1 + step) / (10 + step)
    decay = jnp.minimum(average_decay, warmup_decay)
    return {name: decay * average + (1 - decay) * weights[name] for name, average in ema.items()}


@contextlib.contextmanager
def network_context(mesh: Mesh, config: StepConfig) -> Iterator[None]:
    """The mesh for the network's sharding constraints, and its precision. The optimiser runs outside it."""
    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh), computing_in(config.dtype):
        yield


class Trainer:
    """`step(state, batch, seed)` trains on a batch, and `evaluate(state, batch, seed)` gives its losses."""

    def __init__(
        self,
        model: BaseModel,
        partitioner: PjitPartitioner,
        mesh: Mesh,
        config: StepConfig,
        total_steps: int,
    ):
        self.mesh = mesh
        self._model = model
        self._config = config
        self._total_steps = total_steps
        self._objectives = model.objectives()
        blueprint = model.blueprint
        # For each objective, the weights that it trains.
        self.trained_names = {
            name: list(filter(objective.trains, blueprint.parameter_names))
            for name, objective in self._objectives.items()
        }

        shapes = jax.eval_shape(self._fresh_state, blueprint.shapes)
        self._shardings = partitioner.shardings(mesh, shapes, blueprint.logical_axes)
        self.abstract_state = jax.tree.map(_with_sharding, shapes, self._shardings)

        in_shardings = (self._shardings, batch_sharding(mesh), replicated(mesh))
        self.step = jax.jit(
            self._step,
            in_shardings=in_shardings,
            out_shardings=(self._shardings, replicated(mesh)),
            donate_argnums=0,
            compiler_options=compiler_options(mesh.devices.flat[0].platform),
        )
        self.evaluate = jax.jit(self._evaluate, in_shardings=in_shardings, out_shardings=replicated(mesh))
        self.is_finite = jax.jit(_has_finite_weights)

    def parameter_counts(self) -> tuple[int, int]:
        """How many are trained, and how many are not."""
        trained = sum(array.size for array in self.abstract_state["averaged"].values())
        total = sum(array.size for array in self.abstract_state["weights"].values())
        return trained, total - trained

    def abstract_batch(self, batch_size: int, lengths: Mapping[str, int]) -> dict[str, jax.ShapeDtypeStruct]:
        """Refuses a batch size that the mesh and the microbatches cannot share out."""
        replicas = self.mesh.shape["data"]
        microbatches = self._config.num_microbatches
        parts = replicas * microbatches
        if batch_size < 1 or batch_size % parts:
            raise InputError(
                f"BATCH_SIZE is {batch_size}, but must be a multiple of {parts}: "
                f"{replicas} device(s) on the data axis times {microbatches} microbatch(es)"
            )
        sharding = batch_sharding(self.mesh)
        batch = {}
        for name, feature in self._model.feature_shapes(lengths).items():
            shape = (batch_size, *feature.shape)
            batch[name] = jax.ShapeDtypeStruct(shape, feature.dtype, sharding=sharding)
        return batch

    def initial_state(self, seed: int, given: Weights, step: int = 0) -> TrainState:
        """Random weights, except for those `given`, with schedules at `step`. Each device makes only its own part."""
        sharded = {}
        for name, array in given.items():
            sharding = self._shardings["weights"][name]
            sharded[name] = jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

        @functools.partial(jax.jit, out_shardings=self._shardings)
        def initialise(given: Weights) -> TrainState:
            random_weights = self._model.blueprint.initialise(jax.random.key(seed))
            state = self._fresh_state(random_weights | given)
            return _at_step(state, step) if step else state

        return initialise(sharded)

    def _fresh_state(self, weights: Weights) -> TrainState:
        ema: Weights = {}
        optimizer_states = {}
        for name, objective in self._objectives.items():
            trained = _select(weights, self.trained_names[name])
            ema |= trained
            optimizer_states[name] = objective.optimizer.init(trained)
        step = jnp.zeros((), jnp.int32)
        return TrainState(step=step, weights=weights, averaged=ema, optimizers=optimizer_states)

    def _step(self, state: TrainState, batch: Batch, seed: Array) -> tuple[TrainState, Metrics]:
        """One update for each objective in turn, so that a GAN's second player sees the first one's."""
        step = state["step"]
        weights = state["weights"]
        progress = training_progress(step, self._total_steps)
        # Randomness follows from the step, so a resumed run draws what an unbroken one would.
        step_key = jax.random.fold_in(self._key(seed), step)
        keys = jax.random.split(step_key, len(self._objectives))

        optimizer_states = {}
        metrics: Metrics = {}
        for key, name in zip(keys, self._objectives, strict=True):
            objective = self._objectives[name]
            trained = _select(weights, self.trained_names[name])
            with network_context(self.mesh, self._config):
                gradients, statistics, measured = self._gradients(objective, trained, weights, batch, key, progress)
            optimizer_state = state["optimizers"][name]
            updates, optimizer_states[name] = objective.optimizer.update(gradients, optimizer_state, trained)
            weights = weights | statistics | optax.apply_updates(trained, updates)
            measured["gradient_norm"] = optax.tree.norm(gradients)
            metrics |= self._prefixed(name, measured)

        ema = update_ema(state["averaged"], weights, step, self._config.average_decay)
        new_state = TrainState(step=step + 1, weights=weights, averaged=ema, optimizers=optimizer_states)
        return new_state, metrics

    def _gradients(
        self,
        objective: Objective,
        trained: Weights,
        weights: Weights,
        batch: Batch,
        key: Array,
        progress: Scalar,
    ) -> tuple[Weights, Weights, Metrics]:
        """The mean gradients, the network's new batch-norm statistics, and the mean metrics."""
        blueprint = self._model.blueprint
        microbatch_count = self._config.num_microbatches
        statistics = _select(weights, weights.keys() - blueprint.parameter_names)

        @functools.partial(jax.grad, has_aux=True)
        def differentiate(trained: Weights, statistics: Weights, batch: Batch, key: Array) -> tuple[Scalar, Any]:
            network = blueprint.bind(weights | statistics | trained)
            loss, metrics = objective.loss_fn(network, batch, key, progress)
            new_statistics = _select(weights_of(network), statistics)
            metrics = {"loss": loss, **metrics}
            return loss / microbatch_count, (new_statistics, metrics)

        if microbatch_count == 1:
            gradients, (statistics, metrics) = differentiate(trained, statistics, batch, key)
            return gradients, statistics, metrics

        def accumulate(carry: tuple[Weights, Weights], inputs: tuple[Batch, Array]) -> tuple[Any, Metrics]:
            gradient_sum, statistics = carry
            microbatch, key = inputs
            gradients, (statistics, metrics) = differentiate(trained, statistics, microbatch, key)
            gradient_sum = optax.tree.add(gradient_sum, gradients)
            return (gradient_sum, statistics), metrics

        microbatches = _split_into_microbatches(batch, microbatch_count)
        keys = jax.random.split(key, microbatch_count)
        start = (optax.tree.zeros_like(trained), statistics)
        (gradients, statistics), metrics = jax.lax.scan(accumulate, start, (microbatches, keys))
        return gradients, statistics, jax.tree.map(jnp.mean, metrics)

    def _evaluate(self, state: TrainState, batch: Batch, seed: Array) -> Metrics:
        key = self._key(seed)
        progress = training_progress(state["step"], self._total_steps)
        metrics: Metrics = {}
        for name, objective in self._objectives.items():
            network = self._model.blueprint.bind(inference_weights(state))
            with network_context(self.mesh, self._config):
                loss, measured = objective.loss_fn(network, batch, key, progress)
            metrics |= self._prefixed(name, {"loss": loss, **measured})
        return metrics

    def _key(self, seed: Array) -> Array:
        return jax.random.key(seed, impl="rbg" if self._config.use_hardware_rng else None)

    def _prefixed(self, objective: str, metrics: Metrics) -> Metrics:
        if len(self._objectives) == 1:
            return metrics
        return {f"{objective}/{name}": value for name, value in metrics.items()}


def _at_step(state: TrainState, step: int) -> TrainState:
    """optax keeps its own counts of steps, which its schedules read."""

    def advance(path: tuple[Any, ...], leaf: Array) -> Array:
        return jnp.full_like(leaf, step) if getattr(path[-1], "name", None) == "count" else leaf

    optimizers = jax.tree.map_with_path(advance, state["optimizers"])
    return {**state, "step": jnp.full_like(state["step"], step), "optimizers": optimizers}


def _select(weights: Weights, names: Iterable[str]) -> Weights:
    return {name: weights[name] for name in names}


def _with_sharding(array: jax.ShapeDtypeStruct, sharding: NamedSharding) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding)


def _has_finite_weights(state: TrainState) -> Array:
    return jnp.isfinite(optax.tree.norm(state["weights"]))


def _split_into_microbatches(batch: Batch, count: int) -> Batch:
    """Adds a leading axis. Every `count`th example forms a microbatch, so that each device keeps those it has."""
    microbatches = {}
    for name, array in batch.items():
        interleaved = array.reshape(-1, count, *array.shape[1:])
        microbatches[name] = interleaved.swapaxes(0, 1)
    return microbatches
