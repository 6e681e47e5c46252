"""t5x holds arrays in nested dictionaries, and we hold them flat, under names such as `decoder/input/kernel`."""

from collections.abc import Mapping
from typing import Any

from flax import traverse_util
from flax.core import FrozenDict, freeze, unfreeze

from n2n_jax.layers.blueprint import Weights


def nested(arrays: Mapping[str, Any]) -> FrozenDict[str, Any]:
    return freeze(traverse_util.unflatten_dict(dict(arrays), sep="/"))


def flat(tree: Any) -> Weights:
    return traverse_util.flatten_dict(unfreeze(tree), sep="/")


def under(prefix: str, arrays: Mapping[str, Any]) -> Weights:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}
