"""HPPNet's trunk against one written in PyTorch, with its layers in the order of the authors' code."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
import torch
from references import assert_close
from torch.nn import functional

from n2n_jax.layers.blueprint import Blueprint
from n2n_jax.models.piano.config import HppNetConfig
from n2n_jax.models.piano.hppnet import HppNet

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]

CONFIG = HppNetConfig(local_layers=1, local_kernel=(3, 3), local_channels=2, width=4, time_dilations=(1,))
HARMONIC_DILATIONS = (48, 76, 96, 111, 124, 135, 144, 152)


def pytorch_trunk(weights, spectrum):
    def weight(name):
        return torch.tensor(weights[f"trunks/0/{name}"])

    def rectified(name, x, dilation=1):
        kernel = weight(f"{name}/kernel").permute(3, 2, 0, 1)
        return functional.conv2d(x, kernel, weight(f"{name}/bias"), padding="same", dilation=(1, dilation)).relu()

    x = functional.instance_norm(rectified("local/0", torch.tensor(spectrum)[:, None]))

    centre, above, below = weight("harmonic/kernel").reshape(17, 2, 4).split([1, 8, 8])
    harmonics = weight("harmonic/bias")[:, None, None]
    for index, dilation in enumerate(HARMONIC_DILATIONS):
        kernel = torch.stack([below[index].T, centre[0].T / 8, above[index].T], dim=-1)[:, :, None]
        harmonics = harmonics + functional.conv2d(x, kernel, padding="same", dilation=(1, dilation))

    x = functional.instance_norm(functional.max_pool2d(rectified("octaves/0", harmonics.relu(), 48), (1, 4)))
    x = functional.instance_norm(rectified("octaves/1", x, 12))
    x = functional.instance_norm(rectified("temporal/0", x))
    return x.permute(0, 2, 3, 1).numpy()


def test_the_trunk_matches_pytorch_only_if_it_pools_before_its_norm():
    rng = np.random.default_rng(0)
    shapes = Blueprint(functools.partial(HppNet, CONFIG)).shapes
    weights = {name: rng.normal(0, 0.3, shape.shape).astype(np.float32) for name, shape in shapes.items()}
    spectrum = rng.normal(size=(2, 6, 352)).astype(np.float32)

    def trunk(pools_before_norm):
        config = dataclasses.replace(CONFIG, pools_before_norm=pools_before_norm)
        blueprint = Blueprint(functools.partial(HppNet, config))
        return jax.jit(lambda weights: blueprint.bind(weights).trunks[0](spectrum))(weights)

    expected = pytorch_trunk(weights, spectrum)
    assert_close(trunk(pools_before_norm=True), expected)
    assert np.abs(trunk(pools_before_norm=False) - expected).max() > 0.1
