"""The paper-size gin files as runs on a pod."""

import math
from typing import NamedTuple

import pytest

from n2n_jax.training import ahead_of_time, configuration
from n2n_jax.training.inputs import find_mixture_or_task
from n2n_jax.training.train import train
from n2n_jax.training.trainer import Trainer


class Workload(NamedTuple):
    chips: int
    # In the mean validation take.
    windows: int = 0
    # What one window's prediction costs, in forward passes.
    passes: int = 0


CHIPS_A_HOST = 4
# E-GMD's takes last 37 s, and windows advance by 4.2 s. MAESTRO's last 510 s, and windows advance by 8 s.
DRUMS = Workload(chips=16, windows=9, passes=20)
PIANO_ROLL = Workload(chips=4, windows=64, passes=1)
PIANO_TOKENS = Workload(chips=8, windows=64, passes=30)
WORKLOADS = {
    "n2n_egmd": DRUMS,
    "n2n_egmd_spectrogram_mert": DRUMS,
    "n2n_egmd_mert": DRUMS,
    "n2n_egmd_spectrogram": DRUMS,
    "n2n_egmd_spectrogram_mse": DRUMS,
    "n2n_egmd_spectrogram_ph": DRUMS,
    "few_shot_slakh": Workload(chips=1),
    "piano_crnn_roll": PIANO_ROLL._replace(passes=3),
    "piano_hppnet_roll": PIANO_ROLL,
    "piano_maestro": PIANO_TOKENS,
    "piano_maestro_crnn": PIANO_TOKENS,
    "piano_maestro piano_flattened": PIANO_TOKENS,
    "piano_maestro piano_tiny_decoder": PIANO_TOKENS._replace(chips=64),
    "piano_maestro piano_small_decoder": PIANO_TOKENS,
    "piano_maestro piano_large_decoder": PIANO_TOKENS,
    "synth_multitrack": Workload(chips=64),
    "synth_multitrack synth_small": Workload(chips=64),
    "synth_multitrack synth_autoregressive": Workload(chips=64),
    "synth_inverter": Workload(chips=16),
    "beat_egmd": Workload(chips=16, windows=1, passes=30),
}


def parse(files, *bindings):
    configuration.parse("runs/pretrain.gin", [f"{name}.gin" for name in files.split()], bindings, [])


def evaluation_share(files):
    """By the rule in docs/training.md, which counts in training steps."""
    parse(files, "MODEL_DIR = 'unused'")
    run, workload = configuration.configured(train), WORKLOADS[files]
    dataset = run["train_dataset_cfg"]
    tasks = len(getattr(find_mixture_or_task(dataset.mixture_or_task_name), "tasks", [None]))
    steps = tasks * run["eval_steps"] / 2
    if run["infer_eval_dataset_cfg"]:
        assert workload.windows, "a workload is needed for a file that scores whole takes"
        takes_a_host = math.ceil(run["infer_eval_examples"] / math.ceil(workload.chips / CHIPS_A_HOST))
        examples_a_chip = max(dataset.batch_size / workload.chips, 1)
        steps += tasks * takes_a_host * workload.windows * workload.passes / examples_a_chip
    return steps / (steps + run["eval_period"])


@pytest.mark.parametrize("files", WORKLOADS)
def test_evaluation_is_estimated_at_under_a_tenth_of_the_run(files):
    assert evaluation_share(files) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("file", ["n2n_egmd", "piano_maestro", "synth_multitrack", "beat_egmd"])
def test_the_matrix_products_can_be_bfloat16(file):
    """The few-shot paper's network has none: it is all convolutions."""
    parse(f"{file} local_tiny", "trainer.StepConfig.bfloat16_matmuls = True", "USE_HARDWARE_RNG = True")
    run = configuration.configured(train, ahead_of_time.STEP_ARGUMENTS)
    partitioner = run["partitioner"]
    trainer = Trainer(run["model"], partitioner, partitioner.mesh(), run["step_cfg"], run["total_steps"])
    module = ahead_of_time.trace_step(trainer, run["train_dataset_cfg"]).lower(lowering_platforms=("cuda",)).as_text()
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    # Resizing HPPNet's output is a product that asks for full precision itself.
    products = [line for line in products if "HIGHEST" not in line]
    assert products
    assert all("lhs_precision_type = bf16" in line for line in products)
