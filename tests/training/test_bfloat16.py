"""`DTYPE = 'bfloat16'`, in every family."""

import math
import re

import jax
import jax.extend
import numpy as np
import pytest

from n2n_jax.errors import InputError
from n2n_jax.training import ahead_of_time, configuration
from n2n_jax.training.train import train
from n2n_jax.training.trainer import Trainer

PRODUCTS = {"dot_general", "conv_general_dilated"}
SHORT_PIANO = "TASK_FEATURE_LENGTHS = {'inputs': 20, 'targets': 15}"
# Each is shrunk by local_tiny.gin, and then by these.
PAPERS = {
    "n2n_egmd": ["TASK_FEATURE_LENGTHS = {'inputs': 40}"],
    "few_shot_slakh": ["TASK_FEATURE_LENGTHS = {'inputs': 25, 'ways': 3, 'shots': 2, 'queries': 2}"],
    "piano_maestro": [SHORT_PIANO, "piano_config.LanguageModelConfig.flattened = True"],
    "synth_multitrack": [
        "TASK_FEATURE_LENGTHS = {'inputs': 16, 'targets': 256, 'targets_context': 256}",
        "synth_config.SynthConfig.input_tokens = 16",
    ],
    "beat_egmd": [
        "beat_config.BeatConfig.latent_frames = 32",
        "stable_audio.OobleckConfig.sample_rate = 128",
        "stable_audio.OobleckConfig.multiples = (1,)",
        "stable_audio.OobleckConfig.strides = (8,)",
    ],
}
# These have other layers or losses.
OTHERS = {
    "piano_crnn_roll": [SHORT_PIANO, "piano_config.CrnnConfig.channels = (2,)"],
    "synth_inverter": ["synth_config.InverterConfig.strides = (320,)"],
    "n2n_drums": [],
    "n2n_rhythm": [],
    "few_shot_compact": [],
    "piano_compact": [],
    "synth_compact": [],
    "beat_compact": [],
    "piano_rooms_roll": [],
    "synth_sounds": [],
    "beat_bands": [],
}
# The products that stay float32, by the nearest of the model's own functions that asks for them.
FLOAT32_CALLERS = {
    # Interpolation, which JAX compiles apart, so that it has no caller.
    "piano_maestro": "^$",
    "beat_egmd": r"_Half\.|_EncoderBlock\.|_ResidualUnit\.",
    "synth_inverter": r"^Inverter\.|_mel_magnitudes",
    "few_shot_compact": "search_loss|detection_logits",
    "synth_compact": r"NoteHead\.",
    # The loss function calls the hit head's arranger.
    "beat_compact": r"HitHead\.|equalised|loss_fn",
    "synth_sounds": r"NoteHead\.|starting_noise",
    "beat_bands": r"HitHead\.|equalised|loss_fn",
}


def set_up(experiment, dtype):
    bindings = [*(PAPERS | OTHERS)[experiment], f"DTYPE = '{dtype}'", "trainer.StepConfig.num_microbatches = 1"]
    configuration.parse("runs/pretrain.gin", [f"{experiment}.gin", "local_tiny.gin"], bindings, [])
    run = configuration.configured(train, ahead_of_time.STEP_ARGUMENTS)
    partitioner = run["partitioner"]
    trainer = Trainer(run["model"], partitioner, partitioner.mesh(), run["step_cfg"], run["total_steps"])
    return trainer, trainer.abstract_batch(2, run["train_dataset_cfg"].task_feature_lengths)


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def caller(equation):
    for frame in equation.source_info.traceback.frames:
        if re.search("n2n_jax/(models|pretrained)/", frame.file_name):
            return frame.function_name
    return ""


def random_state(trainer):
    """No kernel is zero, as some are at the start of training, so that every layer reaches the loss."""
    rng = np.random.default_rng(0)
    state = jax.tree.map(lambda array: np.zeros(array.shape, array.dtype), trainer.abstract_state)
    for name, array in state["weights"].items():
        is_gain = name.endswith(("scale", "var"))
        std = math.prod(array.shape[:-1]) ** -0.5 if array.ndim > 1 and not is_gain else 0.1
        array += is_gain + rng.normal(0, std, array.shape)
    return state


def random_batch(shapes):
    """Masks are true throughout, and indices are small."""
    rng = np.random.default_rng(0)
    batch = {}
    for name, feature in shapes.items():
        lowest, highest = {"f": (0, 1), "i": (1, 9), "b": (1, 1)}[feature.dtype.kind]
        batch[name] = rng.uniform(lowest, highest, feature.shape).astype(feature.dtype)
    return batch


def one_step(experiment, dtype, *metric_names):
    """The types of the lowered step's products, and its metrics. What those do not need is not compiled."""
    trainer, shapes = set_up(experiment, dtype)

    def measure(state, batch):
        new_state, metrics = trainer._step(state, batch, np.int32(0))
        assert {array.dtype.name for array in jax.tree.leaves(new_state)} == {"float32", "int32"}
        return [metrics[name] for name in metric_names]

    arguments = (random_state(trainer), random_batch(shapes))
    lowered = jax.jit(measure).lower(*arguments)
    product_types = re.findall(r"stablehlo\.(?:dot_general|convolution).*x(\w+)>$", lowered.as_text(), re.MULTILINE)
    return product_types, jax.device_get(lowered.compile()(*arguments))


@pytest.mark.slow
@pytest.mark.parametrize("experiment", PAPERS)
def test_a_step_in_bfloat16_has_nearly_the_loss_of_float32(experiment, quick_compiles):
    product_types, (float32_loss,) = one_step(experiment, "float32", "loss")
    assert set(product_types) == {"f32"}

    product_types, (loss, gradient_norm) = one_step(experiment, "bfloat16", "loss", "gradient_norm")
    assert product_types.count("bf16") > 0.9 * len(product_types)
    assert loss == pytest.approx(float32_loss, rel=0.02)
    assert 0 < gradient_norm < math.inf


@pytest.mark.slow
@pytest.mark.parametrize("experiment", PAPERS | OTHERS)
def test_products_are_bfloat16_and_sums_and_losses_are_float32(experiment):
    trainer, shapes = set_up(experiment, "bfloat16")
    traced = trainer.evaluate.trace(trainer.abstract_state, shapes, np.int32(0))
    assert {loss.dtype.name for loss in jax.tree.leaves(traced.out_info)} == {"float32"}

    float32_callers = set()
    in_bfloat16 = set()
    for equation in equations(traced.jaxpr.jaxpr):
        operation = equation.primitive.name
        if any(operand.aval.dtype == "bfloat16" for operand in equation.invars):
            in_bfloat16.add(operation)
        elif operation in PRODUCTS:
            float32_callers.add(caller(equation))
    assert in_bfloat16 & PRODUCTS
    # Every norm, softmax and loss has a sum.
    assert "reduce_sum" not in in_bfloat16
    allowed = FLOAT32_CALLERS.get(experiment)
    assert not [name for name in float32_callers if not (allowed and re.search(allowed, name))]


def test_another_type_is_refused():
    with pytest.raises(InputError, match="DTYPE must be float32 or bfloat16, not 'float16'"):
        set_up("few_shot_slakh", "float16")
