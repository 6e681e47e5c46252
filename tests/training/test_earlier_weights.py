"""A shipped model may grow. The gin files that describe its earlier size must still find weights by its name."""

import dataclasses

import numpy as np
import optax
import pytest

from n2n_jax import InputError
from n2n_jax.models.few_shot.config import FewShotConfig
from n2n_jax.models.few_shot.model import FewShot
from n2n_jax.store import folders
from n2n_jax.training import configuration
from n2n_jax.training.checkpoints import load_weights
from n2n_jax.training.stored_models import model_for_weights
from n2n_jax.training.train import train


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


@pytest.mark.parametrize(("name", "width"), [("drums", 192), ("drums_compact", 128)])
@pytest.mark.filterwarnings("ignore:these weights are of another size")
def test_the_fine_tuning_file_serves_a_drum_model_of_either_size(name, width):
    configuration.parse("runs/pretrain.gin", ["n2n_finetune.gin"], ["config.SamplingConfig.steps = 5"], [])
    model = model_for_weights(configuration.configured(train, ["model"])["model"], name)
    assert (model.config.transformer.width, model.config.sampling.steps) == (width, 5)
    weights, _ = load_weights(name, model)
    assert weights.keys() == folders.read_weights(folders.find_model(name)).keys()


@pytest.mark.parametrize(
    ("file", "name"), [("piano_rooms_roll.gin", "piano"), ("piano_compact_roll.gin", "piano_compact")]
)
def test_the_pianos_first_stage_goes_on_from_the_shipped_encoder_of_its_size(file, name):
    configuration.parse("runs/pretrain.gin", [file], [], [])
    weights, _ = load_weights("piano", configuration.configured(train, ["model"])["model"])
    shipped = folders.read_weights(folders.find_model(name))
    assert any(key.startswith("decoders/") for key in shipped)
    np.testing.assert_equal(weights, {key: array for key, array in shipped.items() if key.startswith("encoder/")})
