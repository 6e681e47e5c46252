"""A shipped model may grow. The gin files that describe its earlier size must still find weights by its name."""

import dataclasses

import numpy as np
import optax
import pytest

from n2n_jax import InputError
from n2n_jax.models.few_shot.config import FewShotConfig
from n2n_jax.models.few_shot.model import FewShot
from n2n_jax.store import folders
from n2n_jax.training.checkpoints import load_weights


def model_of(channels):
    return FewShot(FewShotConfig(16, (channels, channels)), optax.sgd(0))


@pytest.fixture
def shipped(tmp_path, monkeypatch):
    """Every weight of a model is its number of channels."""
    monkeypatch.setattr(folders, "SHIPPED_MODELS", tmp_path)
    for name, channels in (("finder", 8), ("finder_compact", 4)):
        model = model_of(channels)
        weights = {key: np.full(array.shape, channels, array.dtype) for key, array in model.blueprint.shapes.items()}
        folders.write_model(tmp_path / name, model.family, dataclasses.asdict(model.config), weights, "", False)
    return tmp_path


@pytest.mark.parametrize("channels", [4, 8])
def test_a_shipped_name_gives_the_weights_that_fit(shipped, channels):
    weights, _ = load_weights("finder", model_of(channels))
    assert {float(array.max()) for array in weights.values()} == {channels}


def test_a_size_that_never_shipped_is_compared_with_todays_and_a_path_means_itself(shipped):
    with pytest.raises(InputError, match=r"was \(8, 8\) and is now \(6, 6\)"):
        load_weights("finder", model_of(6))
    with pytest.raises(InputError, match="holds a different model"):
        load_weights(str(shipped / "finder"), model_of(4))
