"""Laying arrays out on a `data` by `model` mesh, from their logical axis names."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import mesh_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from n2n_jax.errors import InputError

LogicalAxisRules = Sequence[tuple[str, str | None]]


def standard_logical_axis_rules(parameter_partitioning_dims: int = 1) -> LogicalAxisRules:
    """t5x's rules. With 2 dimensions, parameters and optimiser state are split over the `data` axis too."""
    if parameter_partitioning_dims not in (1, 2):
        raise InputError(f"parameter_partitioning_dims must be 1 or 2, not {parameter_partitioning_dims}")
    rules = [(axis, "model") for axis in ("vocab", "mlp", "heads", "joined_kv")]
    return [*rules, ("embed", "data" if parameter_partitioning_dims == 2 else None)]


@dataclasses.dataclass(frozen=True)
class PjitPartitioner:
    """`num_partitions` devices share each copy of the model; the batch is split among the copies."""

    num_partitions: int = 1
    logical_axis_rules: LogicalAxisRules = tuple(standard_logical_axis_rules())

    def mesh(self, devices: Sequence[Any] | None = None) -> Mesh:
        devices = jax.devices() if devices is None else devices
        if self.num_partitions < 1 or len(devices) % self.num_partitions:
            raise InputError(f"num_partitions is {self.num_partitions}, which does not divide {len(devices)} device(s)")
        shape = (len(devices) // self.num_partitions, self.num_partitions)
        if devices[0].platform == "tpu":
            grid = mesh_utils.create_device_mesh(shape, devices, allow_split_physical_axes=True)
        else:
            # A host's devices are neighbours, so that the busier `model` axis stays on its fast links.
            grid = np.array(sorted(devices, key=lambda device: (device.process_index, device.id))).reshape(shape)
        return Mesh(grid, ("data", "model"))

    def shardings(self, mesh: Mesh, tree: Any, logical_axes: Mapping[str, Sequence[str] | None]) -> Any:
        """A sharding for each leaf of `tree`. Leaves kept under a weight's name, such as Adam's moments, follow it."""
        rules = dict(reversed(self.logical_axis_rules))

        def sharding(path: tuple[Any, ...], leaf: Any) -> NamedSharding:
            axes = logical_axes.get(getattr(path[-1], "key", ""))
            spec: list[str | None] = []
            if axes is not None and len(axes) == leaf.ndim:
                for axis, size in zip(axes, leaf.shape, strict=True):
                    mesh_axis = rules.get(axis)
                    fits = mesh_axis is not None and mesh_axis not in spec and size % mesh.shape[mesh_axis] == 0
                    spec.append(mesh_axis if fits else None)
            return NamedSharding(mesh, PartitionSpec(*spec))

        return jax.tree.map_with_path(sharding, tree)


def batch_sharding(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec("data"))


def replicated(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec())
